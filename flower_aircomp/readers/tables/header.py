"""Which of a table's first rows are titles, its header and its units."""

import itertools
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from flower_aircomp.base.specs import clean, clean_key
from flower_aircomp.base.text.names import first_few
from flower_aircomp.readers.tables.cells import MISSING, Row, is_number

_UNIT = re.compile(
    r"|[-%]|[(\[].*|.*[/^\u00b0].{0,6}|[kcm\u03bc]?(m|g|s|l|hz|w|v|pa)[23]?|dbm?|mm ?hg|h|min|deg"
    r"|linear|unit(s|less)?|none|n/?a|ppm|bpm|rpm|years?|yrs?|days?|usd|eur|count|text|string"
)
_COMPARED_ROWS = 20


class Header(NamedTuple):
    """What stands above the data."""

    names: list[str]
    """One for each column, which is "" if the column has none."""
    first_row: int
    """The number of the first row of data."""
    notes: list[str]


class TopRows:
    """The first rows of a table that are not empty, with no spaces around their cells."""

    def __init__(self, rows: list[Row], is_a_name: Callable[[str], bool]) -> None:
        self._rows = rows
        self._is_a_name = is_a_name
        later = [cells for _, cells in rows[len(rows) // 2 :]]
        ((self._width, _),) = Counter(map(len, later)).most_common(1)
        self._data = [cells for cells in later if len(cells) == self._width][-_COMPARED_ROWS:]
        self._numeric = [
            place
            for place, cells in enumerate(zip(*self._data, strict=True))
            if 2 * sum(map(is_number, cells)) >= max(1, sum(map(bool, cells)))
        ]

    def header(self) -> Header:
        """Find the header, if there is one, and the row in which the data begin."""
        headings: list[Row] = []
        first_row = self._rows[-1][0] + 1
        for place, (number, cells) in enumerate(self._rows):
            if self._is_a_title(cells):
                # Under two rows of names, pandas gives the name of its index a row of its own.
                if headings and self._is_a_name(clean_key(cells[0])):
                    for _, names in headings:
                        names[0] = cells[0]
                continue
            if not self._is_a_heading(place, is_first=not headings):
                first_row = number
                break
            names = self._as_names(cells)
            if names:
                headings.append((number, names))
        if not headings:
            return Header([""] * self._width, first_row, [])
        best = max(range(len(headings)), key=lambda place: self._fitness(headings[place]))
        notes = [
            f"Row {number} is passed over, as one of units: {first_few(cells)}."
            for number, cells in headings[best + 1 :]
        ]
        return Header(headings[best][1], first_row, notes)

    def _is_a_title(self, cells: list[str]) -> bool:
        is_short = len(cells) < self._width - 1 or (self._width > 1 and not any(cells[1:]))
        return is_short and bool(cells[0]) and not is_number(cells[0])

    def _is_a_heading(self, place: int, is_first: bool) -> bool:
        cells = self._rows[place][1]
        below = [row for _, row in self._rows[place + 1 :]]
        above_numbers = [cells[column] for column in self._numeric if column < len(cells)]
        words = [cell for cell in above_numbers if cell and not is_number(cell)]
        has_words = any(clean(word) not in MISSING for word in words)
        singles = (cell for column, cell in enumerate(cells) if not _recurs(cell, column, below))
        if any(map(is_number, above_numbers)):
            is_sparse = 2 * sum(map(bool, cells)) <= self._width
            if has_words and (is_first or is_sparse):
                return True
            has_a_name = any(self._is_a_name(clean_key(cell)) for cell in singles)
            return has_a_name or (is_first and _is_a_numbering(cells, below))
        if has_words or (self._numeric and _are_units(cells)):
            return True
        return is_first and len(list(singles)) == len(cells)

    def _as_names(self, cells: list[str]) -> list[str]:
        """Return a heading's name for each column, or none if it does not fit the columns."""
        while len(cells) > self._width and not cells[-1]:
            cells = cells[:-1]
        missing = self._width - len(cells)
        if missing > 0 and any(row[-1] for row in self._data):
            # R leaves out the cell above the names of the rows.
            return ["", *cells] if missing == 1 and self._has_row_names() else []
        return cells + [""] * missing

    def _has_row_names(self) -> bool:
        firsts = [row[0] for row in self._data]
        return len(set(firsts)) == len(firsts) and not _has_fractions(firsts)

    def _fitness(self, heading: Row) -> tuple[bool, bool, int, int]:
        """The header has a known name, or else the most names that differ and are no units."""
        number, cells = heading
        names = {cell for cell in map(clean, cells) if not _UNIT.fullmatch(cell)}
        has_a_name = any(self._is_a_name(clean_key(cell)) for cell in cells)
        return len(cells) == self._width, has_a_name, len(names), number


def _recurs(cell: str, column: int, below: list[list[str]]) -> bool:
    return bool(cell) and any(row[column : column + 1] == [cell] for row in below)


def _are_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(clean(cell)) for cell in cells)


def _has_fractions(cells: list[str]) -> bool:
    return any(re.search(r"[.,]\d|\d[ij]", cell) for cell in cells)


def _is_a_numbering(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row is 0, 1, 2 as pandas heads columns, or 1, 2, 3 above fractions."""
    filled = list(filter(None, cells))
    if not below or not all(cell.isdecimal() and len(cell) < 9 for cell in filled):
        return False
    numbers = list(map(int, filled))
    counts_from_0 = numbers == list(range(len(numbers)))
    if counts_from_0 and (len(numbers) > 2 or not cells[0]):
        return True
    # Where pandas has joined two tables, the count begins again.
    counts = all(after in (0, before + 1) for before, after in itertools.pairwise(numbers))
    begins = counts_from_0 or numbers[:2] in ([0, 1], [1, 2])
    is_exact = numbers[0] == 0 or 0 not in numbers
    return counts and begins and is_exact and all(map(_has_fractions, below[:5]))
