"""How a text table is written: its encoding, its separator and its numbers."""

import codecs
import csv
import io
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean
from flower_aircomp.base.text.decoding import (
    BLOCK_BYTES,
    open_plain_or_gzipped,
    reading,
    unicode_encoding,
)

_SEPARATORS = ("\t", ";", "|", ",", " ")
_LOOKED_AT_CELLS = 20_000
_FILLED = re.compile(r"""[^\s,;|"'\ufeff\x1a\0]""")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark} '\u2019]\d{{3}})+") for mark in ",."}


def lines_of(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line that holds something, with its number. A quoted cell may span lines."""
    with reading(path), open_plain_or_gzipped(path) as file:
        start = file.read(BLOCK_BYTES)
        file.seek(0)
        encoding = unicode_encoding(start)
        try:
            codecs.getincrementaldecoder(encoding)().decode(start)
        except UnicodeDecodeError:
            encoding = "cp1252"  # any code page will do: it keeps numbers, and words apart
        numbered = enumerate(io.TextIOWrapper(file, encoding, "backslashreplace"), 1)
        for number, line in numbered:
            while line.count('"') % 2 and re.search(r'(^|[\t;|,]) *"[^"]*$', line):
                more = next(numbered, None)
                if more is None or len(line) > BLOCK_BYTES:
                    raise SettingError(f"{path}, row {number}: a quotation mark is not closed.")
                line += more[1]
            if _FILLED.search(line):
                yield number, line.lstrip("\ufeff").rstrip("\n\x1a\0")


@dataclass(frozen=True)
class Dialect:
    """A separator, of which a space stands for any run of them, and a decimal mark."""

    separator: str
    decimal: str = "."

    @classmethod
    def of(cls, path: Path) -> Self:
        """Find the dialect under which most of the first lines are rows of numbers."""
        lines = [line for _, line in itertools.islice(lines_of(path), 200)]
        if not lines:
            raise SettingError(f"{path} is empty.")
        lines = lines[: max(20, 4 * _LOOKED_AT_CELLS // len(lines[-1]))]

        def fit(dialect: Self) -> tuple[int, int, int]:
            """Score a dialect by its rows of at most one word, then its numbers, then its rows."""
            rows = list(map(dialect.cells, lines))
            ((width, count),) = Counter(map(len, rows)).most_common(1)
            filled = [list(filter(None, row)) for row in rows if len(row) == width]
            numbers = [sum(map(is_number, row)) for row in filled]
            if width <= 1:
                return 0, 0, 0
            words = [len(row) - numeric for row, numeric in zip(filled, numbers, strict=True)]
            plain_rows = sum(in_row <= 1 for in_row in words)
            if 2 * plain_rows <= count:  # they count only if they are most rows
                plain_rows = 0
            return plain_rows, sum(numbers), count

        dialect = max(map(cls, _SEPARATORS), key=fit)
        if not any(fit(dialect)):
            raise SettingError(f"{path} has one column, but needs features and a label.")
        decimal = _evident_mark(dialect, lines) or _find_mark(dialect, path, lines)
        return replace(dialect, decimal=decimal)

    def cells(self, line: str) -> list[str]:
        """Split a line into its cells."""
        if '"' not in line:
            return line.split() if self.separator == " " else line.split(self.separator)
        line = line.strip(" ").replace("\n", " ")
        return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))

    def number(self, cell: str) -> float | None:
        """Read a cell as a finite number, or return None."""
        whole, mark, rest = clean(cell).partition(self.decimal)
        if _GROUPED["," if self.decimal == "." else "."].fullmatch(whole):
            whole = re.sub(r"[^\d+-]", "", whole)
        elif "." in whole:
            return None
        try:
            value = float(f"{whole}.{rest}" if mark else whole)
        except ValueError:
            return None
        return value if math.isfinite(value) and "_" not in cell else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(Dialect(";", mark).number(cell) is not None for mark in ".,")


def _evident_mark(dialect: Dialect, lines: list[str]) -> str:
    """Return the decimal mark that these lines show, or "" if they show none.

    1,234 may have either mark, so the numbers that can be read in one way only decide.
    """
    numbers = [cell for line in lines for cell in dialect.cells(line) if is_number(cell)]
    with_point = replace(dialect, decimal=".")
    with_comma = replace(dialect, decimal=",")
    need_point = sum(with_comma.number(cell) is None for cell in numbers)
    need_comma = sum(with_point.number(cell) is None for cell in numbers)
    if need_point == need_comma:
        return ""
    return "." if need_point > need_comma else ","


def _find_mark(dialect: Dialect, path: Path, first: list[str]) -> str:
    """Search all of the file for its decimal mark, since its `first` lines do not show it."""
    commas: dict[int, tuple[int, str]] = {}
    marks = '"' if dialect.separator == "," else ",."
    for number, line in lines_of(path):
        if any(mark in line for mark in marks):
            if mark := _evident_mark(dialect, [line]):
                return mark
            for column, cell in enumerate(dialect.cells(line)):
                if "," in cell and is_number(cell):
                    commas.setdefault(column, (number, cell))
    if not commas or dialect.separator == ",":
        return "."
    rows = (enumerate(dialect.cells(line)) for line in first[1:])
    whole = {i for row in rows for i, cell in row if cell.strip().lstrip("+-").isdecimal()}
    if len(whole) > 1 or whole & commas.keys():  # one may be that of the labels
        number, cell = min(commas.values())
        raise SettingError(
            f"{path}, row {number}: among whole numbers, {cell.strip()} may have a decimal comma "
            "or a separator of thousands. Save it with decimal points, and with no such separator."
        )
    return ","
