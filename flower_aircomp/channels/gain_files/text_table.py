"""The cells of a text table of gains, which may be complex."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean, clean_key
from flower_aircomp.base.text.columns import Column
from flower_aircomp.base.text.dialect import Dialect, lines_of
from flower_aircomp.base.text.rows import (
    MOST_TOTALS,
    header_among,
    is_named_a_statistic,
    is_named_a_total,
    sums_up,
)
from flower_aircomp.channels.gain_files.stored import axis_named

_ROW_NAMES = ("id", "index", "idx", "no", "unnamed:-0")


class GainTable(NamedTuple):
    """What a file holds."""

    titles: list[str]
    """The lines above the numbers, but for the header."""
    columns: list[Column]
    notes: list[str]
    """Of the rows that are passed over."""
    cells: list[list[str]]
    """Row by row."""


class _Row(NamedTuple):
    number: int
    cells: list[str]
    values: list[complex | None]


def read_table(path: Path) -> GainTable:
    """Read a text table, each of whose columns holds numbers or text throughout."""
    lines = list(lines_of(path))
    separator = _separator(path, [line for _, line in lines])
    dialect = Dialect(separator)
    has_fractions = any(re.search(r"\.\d|[eij]", line) for _, line in lines if _is_numeric(line))
    has_fractions = has_fractions or any(re.search(r"\.\d", line) for _, line in lines[-1:])
    above: list[str] = []
    rows: list[_Row] = []
    for number, line in lines:
        cells = [cell.strip() for cell in dialect.cells(line.rstrip(separator + " "))]
        may_count = len(lines) > 1 and not above
        if not rows and (line.startswith("#") or _is_heading(cells, may_count, has_fractions)):
            above.append(line.strip("# "))
        else:
            rows.append(_Row(number, cells, list(map(_complex, cells))))
    if not rows or not rows[0].cells:
        raise SettingError(f"{path} has no rows of numbers.")
    width = len(rows[0].cells)
    _, first_row = lines[len(above)]
    width_with_empty = len(dialect.cells(first_row))
    titles, header = _header(path, above, separator, width, width_with_empty)
    notes: list[str] = []
    while len(notes) < MOST_TOTALS and _ends_on_totals(rows):
        totals = rows.pop()
        notes.append(f"Row {totals.number} holds totals, so it is passed over.")
    names = header or [""] * width
    for row in rows:
        if len(row.cells) != width:
            last = min(len(row.cells), width - 1)
            raise SettingError(
                f"{path}, row {row.number}, column {names[last] or last + 1!r}: the row has "
                f"{len(row.cells)} cells, not {width}."
            )
    if not header:
        _refuse_a_header_of_numbers(path, rows)
    columns = [_column(path, rows, index, name) for index, name in enumerate(names)]
    return GainTable(titles, columns, notes, [row.cells for row in rows])


def _refuse_a_header_of_numbers(path: Path, rows: list[_Row]) -> None:
    """Refuse a first row that looks like a header of numbers, such as each client's distance."""
    if len(rows) < 3 or len(rows[0].cells) < 2 or not all(map(str.isdecimal, rows[0].cells)):
        return
    below = [abs(value or 0) for row in rows[1:] for value in row.values]
    if min(map(int, rows[0].cells)) > 5 * max(*below, 1):
        raise SettingError(
            f"{path}, row {rows[0].number}: its whole numbers are far above all others, as those "
            "of a header would be. Head the columns with words, as in ue0,ue1."
        )


def _is_numeric(line: str) -> bool:
    return not re.search(r"[^\W\d_eEijJ]|^\s*#", line)


def _separator(path: Path, lines: list[str]) -> str:
    numeric = list(filter(_is_numeric, lines))
    marks = (mark for mark in "\t;|," if any(mark in line for line in numeric or lines))
    separator = next(marks, " ")
    are_whole = numeric and all(re.fullmatch(r"-?\d+(,\d+)?", line.strip()) for line in numeric)
    has_two_names = any("," in line for line in lines[: len(lines) - len(numeric)][-1:])
    if separator == "," and len(lines) > 1 and are_whole and not has_two_names:
        raise SettingError(f"{path} may have two columns, or decimal commas. Write decimal points.")
    return separator


def _ends_on_totals(rows: list[_Row]) -> bool:
    if len(rows) < 3:
        return False
    last = rows[-1]
    named = [
        index
        for index, cell in enumerate(last.cells)
        if is_named_a_total(cell)
        or (is_named_a_statistic(cell) and rows[0].values[index:][:1] != [None])
    ]
    if named:  # a word for a statistic counts only in a column of numbers
        return True
    if any(len(row.values) != len(last.values) for row in rows) or len(last.values) < 2:
        return False
    numbers = np.array([[np.nan if v is None else v for v in row.values] for row in rows], complex)
    return sums_up(numbers[-1], numbers[:-1])


def _column(path: Path, rows: list[_Row], index: int, name: str) -> Column:
    wrong = [row for row in rows if row.values[index] is None]
    if len(wrong) == len(rows) and all(_is_a_name(row.cells[index]) for row in rows):
        return Column(name)
    if wrong:
        raise SettingError(
            f"{path}, row {wrong[0].number}, column {name or index + 1!r}: "
            f"{wrong[0].cells[index]!r} is no number."
        )
    numbers = np.array([row.values[index] for row in rows], complex)
    return Column(name, numbers if numbers.imag.any() else numbers.real)


def _is_a_name(cell: str) -> bool:
    """Whether a cell is a word or a date, and not a number in a form that we cannot read."""
    is_a_date = re.match(r"\d+([-/.])\d+\1\d+|\d+:\d\d", cell)
    return bool(is_a_date or (cell[:1].isalpha() and not re.search(r"\d[.,]\d", cell)))


def _header(
    path: Path, above: list[str], separator: str, width: int, with_empty: int
) -> tuple[list[str], list[str]]:
    """Split the lines above the numbers into titles and the header's names.

    The header is the last of those lines, unless a line of units follows it.
    """

    def names(line: str) -> list[str]:
        cells = [line] if width == 1 else Dialect(separator).cells(line.rstrip(separator))
        # R quotes its names, and leaves out the cell above those of the rows.
        missing = [""] if line[:1] == '"' and len(cells) == width - 1 else []
        return missing + [cell.strip() for cell in cells]

    if not above:
        return [], []
    last_two = [names(line) for line in above[-2:]]
    at = len(above) - 1
    if len(last_two) == 2 and len(last_two[0]) == width > 1:
        at += header_among(last_two) - 1
    header = names(above[at])
    if width < len(header) <= with_empty:
        raise SettingError(f"{path}: the column {header[-1]!r} is empty. Fill it, or remove it.")
    return (above[:at] + above[at + 1 :], header) if len(header) == width else (above, [])


def _is_heading(cells: list[str], may_count: bool, among_fractions: bool) -> bool:
    """Whether a row is words, or the numbers with which pandas heads its columns."""
    first, *others = map(clean_key, cells or [""])
    numbers = [first, *others] if first else others
    starts = (0, 1) if among_fractions and others else (0,)
    for start in starts:
        if numbers and numbers == list(map(str, range(start, start + len(numbers)))):
            return may_count
    return bool(axis_named(first) or first in _ROW_NAMES) or {*map(_complex, cells)} <= {None}


def _complex(cell: str) -> complex | None:
    text = re.sub(r" ?([+-]) ?", r"\1", " ".join(clean(cell).split())).replace("+-", "-")
    is_in_brackets = re.fullmatch(r"\([^ij]*\)", text)  # a spreadsheet may mean a minus by those
    if "_" in text or text in ("i", "j") or is_in_brackets:
        return None
    try:
        return complex(re.sub(r"\*?i(\)?)$", r"j\1", text.replace(",", ".")))
    except ValueError:
        return None
