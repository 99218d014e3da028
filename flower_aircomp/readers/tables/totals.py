"""The last rows of a table, if they hold its sums or its means."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from flower_aircomp.base.specs import clean
from flower_aircomp.base.text.names import first_few
from flower_aircomp.readers.tables.cells import as_array, as_table
from flower_aircomp.readers.tables.columns import Column, columns_of

_TOTAL = re.compile(
    r"(.* |sub-?)?(totals?|totale|totaal|sums?|summe|gesamt|\u03c3|\u2211)( \(.*\))?:?"
)
_SUBTOTAL = re.compile(r"(sub-?|.+[ _-])totals?:?", re.IGNORECASE)
_STATISTIC = re.compile(r"(mean|average|avg|median|std|stdev|sd|(min|max)(imum)?|count|all):?")
_MOST_TOTALS = 8
_COMPARED_COLUMNS = 32
_FEWEST_FOR_A_MEAN = 5
_NEAR = 0.005
"""In a column's deviations."""


def without_totals(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the totals at the table's end, and if there are any, the subtotals above them."""
    columns = columns_of(table)
    count = _LastRows(columns).count_totals()
    if not count:
        return table
    is_total = np.arange(len(table)) >= len(table) - count
    for column in columns:
        if column.values.dtype == object:
            words = {value for value in pd.unique(column.values) if isinstance(value, str)}
            is_total |= pd.Series(column.values).isin(filter(_SUBTOTAL.fullmatch, words)).to_numpy()
    kept = [column.values[~is_total] for column in columns]
    kept = [as_array(values.tolist()) if values.dtype == object else values for values in kept]
    note = f"These rows hold totals, so they are passed over: {first_few(table.index[is_total])}."
    return as_table(table.index[~is_total], table.columns, kept, [*table.attrs["notes"], note])


class _LastRows:
    """Compares a table's last rows with the rows above them. A row's place counts from the end."""

    def __init__(self, columns: list[Column]) -> None:
        self._columns = columns
        self._most = min(_MOST_TOTALS, len(columns[0].values) - 2)
        step = -(-len(columns) // _COMPARED_COLUMNS)
        self._numbers = np.array([_numbers_of(column) for column in columns[::step]]).T
        self._numbers[~np.isfinite(self._numbers)] = np.nan

    def count_totals(self) -> int:
        """Return how many of the last rows are totals, by their names or by their values."""
        with np.errstate(all="ignore"):
            for count in range(self._most, 0, -1):
                if all(self._is_a_total(place, count) for place in range(-count, 0)):
                    return count
        return 0

    def _is_a_total(self, place: int, count: int) -> bool:
        """Whether a row is a total of the rows that are above the last `count`."""
        row = self._numbers[place]
        above = self._numbers[:-count]
        word, is_among_numbers = self._word_for_totals(place)
        if _TOTAL.fullmatch(word) or is_among_numbers:
            return True
        if not word:
            return _holds_sums_or_means(row, above)
        has_named_neighbours = count > 1 and all(
            self._word_for_totals(other)[0] for other in range(-count, 0)
        )
        return has_named_neighbours or _holds_a_statistic(row, above)

    def _word_for_totals(self, place: int) -> tuple[str, bool]:
        """Return a row's word such as Total or Max, and whether its column holds numbers.

        A class or a client may have such a name too, but then other rows have it in that column.
        """
        for column in self._columns:
            cell = column.values[place]
            word = clean(cell) if isinstance(cell, str) else ""
            is_named = _TOTAL.fullmatch(word) or _STATISTIC.fullmatch(word)
            if is_named and (column.values == cell).sum() == 1:
                return word, not isinstance(column.values[0], str) and not column.is_empty[0]
        return "", False


def _numbers_of(column: Column) -> NDArray[Any]:
    """Return a column with NaN for each word."""
    if column.values.dtype.kind == "c":
        return column.values.real
    if column.values.dtype != object:
        return column.values.astype(float)
    return np.array(
        [np.nan if isinstance(cell, str) else cell.real for cell in column.values], float
    )


def _comparable(row: NDArray[Any], above: NDArray[Any]) -> list[tuple[float, NDArray[Any]]]:
    """Pair each number of a row with its column, where that has several numbers other than 0."""
    pairs = [(cell, column[~np.isnan(column)]) for cell, column in zip(row, above.T, strict=True)]
    return [
        (cell, column) for cell, column in pairs if cell == cell and np.count_nonzero(column) > 2
    ]


def _holds_sums_or_means(row: NDArray[Any], above: NDArray[Any]) -> bool:
    """Whether most numbers of a row with no name are sums, or all are means."""
    pairs = _comparable(row, above)
    if len(row) < 2 or not pairs:
        return False
    if 2 * sum(_is_the_sum(cell, column.sum()) for cell, column in pairs) > len(pairs):
        return True
    # A sample may well lie near the mean in one column, or in all if it has whole numbers.
    has_fractions = any(cell % 1 for cell, _ in pairs)
    if len(pairs) < 2 or len(above) < _FEWEST_FOR_A_MEAN or not has_fractions:
        return False
    return all(abs(cell - column.mean()) <= _NEAR * column.std() for cell, column in pairs)


def _is_the_sum(cell: float, total: float) -> bool:
    is_rounded = cell in (round(total, 1), round(total, 2))
    return cell != 0 and (is_rounded or abs(cell - total) <= 2e-3 * abs(total))


def _holds_a_statistic(row: NDArray[Any], above: NDArray[Any]) -> bool:
    """Whether most numbers of a row that is named as a statistic are one."""
    pairs = _comparable(row, above)
    for statistic in (np.sum, np.mean, np.median, np.min, np.max, np.std):
        near = [
            abs(cell - statistic(column)) <= 10 * _NEAR * column.std() for cell, column in pairs
        ]
        if 2 * sum(near) > len(pairs):
            return True
    return False
