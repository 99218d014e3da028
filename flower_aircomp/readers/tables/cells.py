"""What the cells of a table mean: a real or a complex number, a word, or nothing."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean
from flower_aircomp.readers.tables.columns import LARGEST_EXACT

Value = int | float | complex | str
Row = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

MISSING = ("?", "-", "na", "n/a", "#n/a", "<na>", "null")
"""The usual words for a missing value."""
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_EVIDENT_CELLS = 1000


def value_of(cell: str, mark: str) -> Value:
    """Read a cell whose numbers have this decimal `mark`.

    >>> [value_of(cell, ",") for cell in ("1.065,5", "7", "1 - 0,5i", "1.5", " a  b", "")]
    [1065.5, 7, (1-0.5j), '1.5', 'a b', nan]
    """
    other = "," if mark == "." else "."
    if other not in cell and "_" not in cell:
        with contextlib.suppress(ValueError):
            return _real(cell.replace(mark, "."))
    word = " ".join(unicodedata.normalize("NFC", cell).split())
    if not word:
        return math.nan
    text = clean(word)
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[{other} '\u2019]", "", text)
    if other in text or "_" in text or not re.search(r"\d|inf", text):
        return word
    word = word.removesuffix(" 00:00:00")  # which Excel and Parquet add to a date
    text = re.sub(r" ?([+-]) ?", r"\1", text.replace(mark, ".")).replace("+-", "-")
    with contextlib.suppress(ValueError):
        if re.search("[ij]", text.replace("inf", "")):
            return complex(re.sub(r"\*?i(\)?)$", r"j\1", text))
        return _real(text)
    return word


def _real(text: str) -> int | float:
    return int(text) if text.strip().lstrip("+-").isdecimal() else float(text)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(cell.strip()) and any(_is_number_with(cell, mark) for mark in ".,")


def _is_number_with(cell: str, mark: str) -> bool:
    return not isinstance(value_of(cell, mark), str)


def decimal_mark(path: Path, rows: Iterable[Row], separator: str) -> str:
    """Find the decimal mark of these rows, which are read only as far as needed.

    1,234 may have either mark, so the numbers that can be read in one way only decide.
    """
    votes = {".": 0, ",": 0}
    doubtful: dict[int, tuple[int, str]] = {}
    whole: set[int] = set()
    for number, cells in rows:
        for column, cell in enumerate(cells):
            if "," not in cell and "." not in cell:
                if column not in whole and is_number(cell):
                    whole.add(column)
                continue
            marks = [mark for mark in ".," if _is_number_with(cell, mark)]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks and "," in cell:
                doubtful.setdefault(column, (number, cell))
        if sum(votes.values()) > _EVIDENT_CELLS:
            break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if not doubtful or separator == ",":
        return "."
    if len(whole) > 1 or whole & doubtful.keys():  # one may be that of the labels
        number, cell = min(doubtful.values())
        raise SettingError(
            f"{path}, row {number}: among whole numbers, {cell.strip()} may have a decimal comma "
            "or a separator of thousands. Save it with decimal points, and with no such separator."
        )
    return ","


def read_column(cells: NDArray[Any], mark: str) -> NDArray[Any]:
    """Give a column that pandas has parsed the form that `read_table` promises."""
    if cells.dtype.kind in "iu":
        return _smallest(cells)
    if cells.dtype.kind in "fc":
        return cells
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    values = [value_of(str(cell), mark) for cell in distinct]
    return np.asarray(as_array(values)[codes])


def as_array(values: Sequence[Value]) -> NDArray[Any]:
    """Return an array of numbers if that holds all values exactly, and else one of objects."""
    kinds = set(map(type, values))
    has_long_ids = int in kinds and any(
        isinstance(value, int) and abs(value) >= LARGEST_EXACT for value in values
    )
    if str in kinds or has_long_ids:
        return np.array(values, object)
    return np.array(values)


def _smallest(whole: NDArray[Any]) -> NDArray[Any]:
    """Shrink whole numbers, since a table of pixels would take eight times the memory."""
    if whole.size and whole.min() >= 0 and whole.max() < 256:
        return whole.astype(np.uint8)
    return whole


def without_empty_rows(rows: pd.DataFrame, mark: str) -> tuple[pd.Index, list[NDArray[Any]]]:
    """Read the columns of rows that pandas has parsed. Return them with the index of those kept."""
    parsed = [column.to_numpy() for _, column in rows.items()]
    columns = [read_column(cells, mark) for cells in parsed]
    is_filled = ~np.logical_and.reduce([pd.isna(column) for column in columns])
    if is_filled.all():
        return rows.index, columns
    return rows.index[is_filled], [read_column(cells[is_filled], mark) for cells in parsed]


def as_table(
    index: Any, names: Sequence[str], columns: Sequence[NDArray[Any]], notes: Sequence[str]
) -> pd.DataFrame:
    """Put the columns together, but for last ones with neither a name nor a value."""
    kept = list(range(len(names)))
    while kept and not names[kept[-1]] and pd.isna(columns[kept[-1]]).all():
        kept.pop()
    index = pd.Index(index)
    series = {
        place: pd.Series(columns[place], index, columns[place].dtype, copy=False) for place in kept
    }
    table = pd.DataFrame(series, index, copy=False)
    table.columns = [names[place] for place in kept]
    table.attrs["notes"] = list(notes)
    return table
