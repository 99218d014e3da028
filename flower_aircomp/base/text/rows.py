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
    r"(grand |sub|column )?(totals?|sums?|summe|gesamt|totale|totaal|mean|average|avg|median"
    r"|std|stdev|sd|min|max|minimum|maximum|count|overall|all|\u03c3|\u2211)( \(.*\))?:?"
)
MOST_TOTALS = 8
"""Rows of totals at a table's end."""


def header_among(rows: Sequence[Sequence[str]], wanted: Collection[str] = ()) -> int:
    """Which of the rows of words above the numbers names the columns.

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
    """Whether a cell has a word such as "Total" or "mean"."""
    return bool(_TOTAL.fullmatch(clean(cell)))


def sums_up(row: NDArray[Any], above: NDArray[Any]) -> bool:
    """Whether most numbers of a row are the sums of those above them. NaN is for no number.

    >>> sums_up(np.array([6, np.nan]), np.array([[1, 5], [2, 7], [3, 1]]))
    True
    """
    sums = np.nansum(above, axis=0)
    tells = np.isfinite(row) & (np.count_nonzero(np.nan_to_num(above), axis=0) > 2) & (sums != 0)
    is_sum = np.isclose(row[tells], sums[tells], rtol=2e-3, atol=0)
    return bool(2 * is_sum.sum() > tells.sum())
