"""The rows of a table that hold no samples: its header, its units and its totals."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.specs import clean, clean_key

_UNIT = re.compile(
    r"|[-%]|[(\[].*|.*[/^\u00b0].{0,6}|[kcm\u03bc]?(m|g|s|l|hz|w|v|pa)[23]?|dbm?|mm ?hg|h|min|deg"
    r"|linear|unit(s|less)?|none|n/?a|ppm|bpm|rpm|years?|yrs?|days?|usd|eur|count|text|string"
)
_TOTAL = re.compile(
    r"(.* |sub-?)?(totals?|totale|totaal|sums?|summe|gesamt|\u03c3|\u2211)( \(.*\))?:?"
)
_STATISTIC = re.compile(r"(mean|average|avg|median|std|stdev|sd|(min|max)(imum)?|count|all):?")
MOST_TOTALS = 8
"""Rows of totals at a table's end."""
_NEAR = 0.005
"""In a column's deviations."""


def header_among(rows: Sequence[Sequence[str]], wanted: Collection[str] = ()) -> int:
    """Choose, among the rows of words above the numbers, the one that names the columns.

    It is the one with a `wanted` name, or else with the most names that differ and are no units.

    >>> header_among([["size", "", ""], ["length", "width", "kind"], ["cm", "cm", "-"]])
    1
    """

    def fitness(index: int) -> tuple[bool, int, int]:
        cells = {clean(cell) for cell in rows[index]}
        names = [cell for cell in cells if not _UNIT.fullmatch(cell)]
        return any(clean_key(cell) in wanted for cell in cells), len(names), index

    return max(range(len(rows)), key=fitness)


def is_named_a_total(cell: str) -> bool:
    """Whether a cell has words such as "Total" or "North total"."""
    return bool(_TOTAL.fullmatch(clean(cell)))


def is_named_a_statistic(cell: str) -> bool:
    """Whether it has a word such as "mean" or "Max", which may as well be a remark or a name."""
    return bool(_STATISTIC.fullmatch(clean(cell)))


def sums_up(row: NDArray[Any], above: NDArray[Any], is_named: bool = False) -> bool:
    """Whether most numbers of a row are the sums, or the means, of those above them.

    NaN is for no number. A row that `is_named` as a statistic may hold others too.

    >>> sums_up(np.array([6, np.nan]), np.array([[1, 5], [2, 7], [3, 1]]))
    True
    """
    usable = np.isfinite(row) & (np.count_nonzero(np.nan_to_num(above), axis=0) > 2)
    row = row[usable]
    above = above[:, usable]
    sums = np.nansum(above, axis=0)
    if 2 * (np.isclose(row, sums, rtol=2e-3, atol=0) & (sums != 0)).sum() > row.size:
        return True
    deviations = np.nanstd(above, axis=0)
    # A sample may well lie near the mean in one column, or have the largest value of one.
    is_mean = np.abs(row - np.nanmean(above, axis=0)) < _NEAR * deviations
    if not is_named:
        has_fractions = (row != np.round(row)).any()
        return bool(row.size > 1 and is_mean.all() and has_fractions and len(above) > 9)
    statistics = (np.nanmean, np.nanmedian, np.nanmin, np.nanmax, np.nanstd)
    near = (
        np.abs(row - statistic(above, axis=0)) <= 10 * _NEAR * deviations
        for statistic in statistics
    )
    return any(2 * matches.sum() > row.size for matches in near)
