"""Tables in text. CleverCSV finds the separator, and pandas parses."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import clevercsv
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.readers.files import decoded, open_plain_or_gzipped
from flower_aircomp.readers.tables.cells import Row, as_table, decimal_mark, without_empty_rows
from flower_aircomp.readers.tables.header import Header, TopRows

_SEPARATORS = ["\t", ";", "|", ",", " "]
_TOP_ROWS = 400
_SAMPLE_LETTERS = 20_000
_CHUNK_CELLS = 2**23
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
"""From 3.1 on, pandas reads the last digit exactly without being asked."""
_FILLED = re.compile(r"""[^\s,;|"']""")
_DECIMAL = re.compile(r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*")
_IMAGINARY_PART = re.compile(r"(?<=\d) ?[+-] ?\d+([.,]\d*)?([eE][+-]?\d+)?\*?[ij]")


def check_size(path: Path, size: int) -> None:
    """Refuse a table of too many bytes."""
    advice = "Save its numbers as an .npz file, which is read in parts."
    limits.check_limit(size, limits.TABLE_BYTES, f"bytes of the table {path}", advice)


def read(path: Path, is_a_name: Callable[[str], bool]) -> pd.DataFrame:
    """Read a text file, which may be gzipped."""
    check_size(path, path.stat().st_size)
    with open_plain_or_gzipped(path) as file:
        size = file.seek(0, io.SEEK_END)
        check_size(path, size)
        file.seek(0)
        data = decoded(file.read()).encode()
    if b"\0" in data:
        raise SettingError(f"{path} holds zero bytes, so it is damaged or is no text.")
    return parse(path, data, _separator(path, data), is_a_name)


def _lines(data: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8")


def _separator(path: Path, data: bytes) -> str:
    """Find the separator in some rows below the titles. A space stands for any run of them."""
    lines = list(itertools.islice(filter(_FILLED.search, _lines(data)), _TOP_ROWS))
    if not lines:
        raise SettingError(f"{path} is empty.")
    later = lines[len(lines) // 2 :]
    later = later[: max(2, _SAMPLE_LETTERS // len(later[0]))]
    try:
        dialect = clevercsv.Detector().detect(_with_plain_numbers(later), _SEPARATORS)
    except clevercsv.Error as error:
        raise SettingError(f"{path} cannot be read: {error}.") from None
    if dialect is None:
        raise SettingError(f"The separator of {path} is not clear. Save it with commas or tabs.")
    separator: str = dialect.delimiter or "\t"
    others = list(itertools.filterfalse(_DECIMAL.fullmatch, lines))
    has_two_names = any("," in line for line in others)
    if separator == "," and len(lines) > max(1, len(others)) and not has_two_names:
        raise SettingError(
            f"{path} may have two columns, or one with decimal commas. Name the two columns in a "
            "first row, or write decimal points."
        )
    return separator


def _with_plain_numbers(lines: list[str]) -> str:
    """CleverCSV knows no complex numbers, and no decimal commas between spaces."""
    text = _IMAGINARY_PART.sub("", "".join(lines))
    with_commas = [word for word in text.split() if "," in word]
    has_spaces = all(len(line.split()) > 1 for line in text.splitlines())
    if has_spaces and all(map(_DECIMAL.fullmatch, with_commas)):
        return text.replace(",", ".")
    return text


def _rows(data: bytes, separator: str) -> Iterator[Row]:
    """Yield the rows that are not empty. NumPy writes # before a header."""
    lines: Iterator[str] = (re.sub(r"^#+ +", "", line) for line in _lines(data))
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for number, row in enumerate(reader, 1):
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield number, cells


def parse(
    path: Path, data: bytes, separator: str, is_a_name: Callable[[str], bool]
) -> pd.DataFrame:
    """Read a table from text in UTF-8."""
    top = list(itertools.islice(_rows(data, separator), _TOP_ROWS))
    if not top:
        raise SettingError(f"{path} is empty.")
    header = TopRows(top, is_a_name).header()
    if header.first_row > top[-1][0]:
        raise SettingError(f"{path} has no rows of data.")
    mark = "."
    a_comma_in_a_number = rb'"[^",\n]*\d,\d' if separator == "," else rb",\d"
    if re.search(a_comma_in_a_number, data):
        rows = (row for row in _rows(data, separator) if row[0] >= header.first_row)
        mark = decimal_mark(path, rows, separator)
    indices, parts = zip(*_chunks(path, data, separator, mark, header), strict=True)
    columns = [np.concatenate(part) for part in zip(*parts, strict=True)]
    return as_table(np.concatenate(indices), header.names, columns, header.notes)


def _chunks(
    path: Path, data: bytes, separator: str, mark: str, header: Header
) -> Iterator[tuple[pd.Index, list[NDArray[Any]]]]:
    """Yield the numbers of some rows at a time, and their columns."""
    width = len(header.names)
    chunks = pd.read_csv(
        _lines(data),
        sep=r"\s+" if separator == " " else separator,
        skipinitialspace=True,
        skiprows=header.first_row - 1,
        header=None,
        names=range(width + 1),  # the last takes what a row has too much
        skip_blank_lines=False,
        na_filter=False,
        dtype=object if mark == "," else None,
        low_memory=False,
        chunksize=max(100, _CHUNK_CELLS // width),
        **_EXACT_FLOATS,
    )
    with chunks:
        for chunk in chunks:
            if not isinstance(chunk.index, pd.RangeIndex):  # pandas' use of a long first row
                raise _too_many_cells(path, header.first_row, width)
            chunk.index += header.first_row
            index, columns = without_empty_rows(chunk, mark)
            too_long = index[pd.notna(columns.pop())]
            if too_long.size:
                raise _too_many_cells(path, too_long[0], width)
            yield index, columns


def _too_many_cells(path: Path, row: int, width: int) -> SettingError:
    return SettingError(f"{path}, row {row}: it has more cells than the {width} of the other rows.")
