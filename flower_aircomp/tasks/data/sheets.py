"""CSV and TSV files: a row a sample, with numbers and one label."""

import contextlib
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.decoding import BLOCK_BYTES, first_few
from flower_aircomp.base.text.dialect import Dialect, is_number, lines_of
from flower_aircomp.tasks.data.tables import Part, Rows, Stored, Table, Wanted, words

_LABELS = ("label", "labels", "class", "classes", "target", "category", "y")
_ROW_NAMES = re.compile(r"|id|index|unnamed:-0(\.\d+)?")
_LOOKED_AT = 200

Line = tuple[int, str]


def is_sheet(name: str) -> bool:
    """Whether a file is named as a text table."""
    return name.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".tab", ".txt", ".data"))


class Sheet(Table):
    """The features of a file. Its labels are read at once, and its numbers when asked for."""

    def __init__(self, path: Path, wanted: Wanted) -> None:
        label_column = wanted.label_column
        self.name, self._path, self._dialect = str(path), path, Dialect.of(path)
        self.notes: list[str] = []
        top = [
            (n, self._dialect.cells(line))
            for n, line in itertools.islice(self._lines(), _LOOKED_AT)
        ]
        ((self._width, _),) = Counter(len(cells) for _, cells in reversed(top)).most_common(1)
        header, self._first = self._find_header(top, label_column)
        self.columns = header or [str(index + 1) for index in range(self._width)]
        # A separator at the end of each line leaves a last column with nothing in it.
        rows = [cells for number, cells in top if number >= self._first] + [header] * bool(header)
        used = self._width
        while used > 2 and not any("".join(cells[used - 1 : used]).strip() for cells in rows):
            used -= 1
        clients = wanted.client_columns(path, self.columns[:used])
        self._label = self._find_label(self.columns[:used], label_column, bool(header), clients)
        clients = [index for index in clients if index != self._label]
        self._features = [index for index in range(used) if index not in (self._label, *clients)]
        if not self._features:
            raise SettingError(f"{path} has no column of features.")
        self._last = max(self._label, *self._features, *clients)
        self.notes += [
            f"The column {self.columns[i]!r} names clients, so it is no feature." for i in clients
        ]
        while len(self._features) > 1 and _ROW_NAMES.fullmatch(
            clean_key(self.columns[self._features[0]])
        ):
            column = self.columns[self._features.pop(0)]
            self.notes.append(f"The column {column!r} names the rows, so it is no feature.")
        kind = words(self.columns[self._label])[0]
        alike = [self.columns[i] for i in self._features if words(self.columns[i])[0] == kind]
        if alike and kind in _LABELS[:-1]:
            if not label_column and words(self.columns[self._label])[1:]:
                raise SettingError(
                    f"In {path}, {first_few([*alike, self.columns[self._label]])} look like "
                    "one-hot labels. Put the labels into one column."
                )
            self.notes.append(f"These are features, although named as labels: {first_few(alike)}.")
        if ids := [self.columns[i] for i in self._features if words(self.columns[i])[-1] == "id"]:
            self.notes.append(
                f"These columns are features, although named as ids: {first_few(ids)}."
            )
        self.labels = self._read_names(self._label, "label")
        self.owners = self._read_names(clients[0], "client") if clients and wanted.owners else None
        self.shape = (len(self.labels), len(self._features))

    def _lines(self, first: int = 0) -> Iterator[Line]:
        return (line for line in lines_of(self._path) if line[0] >= first)

    def _find_header(self, top: list[tuple[int, list[str]]], named: str) -> tuple[list[str], int]:
        """The header, which may be empty, and the number of the first line of samples."""
        names = {*_LABELS, clean_key(named)} - {""}
        counts = Counter(
            clean_key(cell) for _, cells in top for cell in cells if not is_number(cell)
        )
        header: list[str] = []
        for number, cells in top:
            filled = [cell.strip() for cell in cells if cell.strip()]
            counting = len(filled) > 3 and filled == list(map(str, range(len(filled))))
            names_a_label = any(k in names and counts[k] == 1 for k in map(clean_key, cells))
            is_data = 2 * sum(map(is_number, filled)) >= len(filled) and len(filled) > 1
            if (is_data or (header and any(map(is_number, filled)))) and not (
                not header and (counting or names_a_label)
            ):
                return header, number
            if len(cells) >= self._width - 1 and len(filled) > 1:
                # R leaves out the cell above the names of the rows.
                header = [""] * (self._width - len(cells)) + [cell.strip() for cell in cells]
        raise SettingError(
            f"{self._path} has no rows of numbers. Every column but the label must hold numbers."
        )

    def _find_label(
        self, columns: list[str], named: str, has_header: bool, clients: list[int]
    ) -> int:
        keys = [clean_key(unicodedata.normalize("NFC", column)) for column in columns]
        if named and clean_key(named) not in keys and named.isdecimal():
            keys = [str(index + 1) for index in range(len(keys))]
        # Beside an x, a y is a coordinate.
        usual = set(_LABELS) - ({"y"} if "x" in keys or set(keys) & set(_LABELS[:-1]) else set())
        found = [i for i, key in enumerate(keys) if key in ({clean_key(named)} if named else usual)]
        if named and not found:
            hint = (
                suggest(named, columns[:40]) if has_header else "It has no header: give a number."
            )
            raise SettingError(f"{self._path} has no label-column {named!r}. {hint}")
        if found[1:]:
            raise SettingError(
                f"In {self._path}, both {columns[found[0]]!r} and {columns[found[1]]!r} could hold "
                "the labels. Name one in label-column, by its name or its number."
            )
        index = found[0] if found else max({*range(len(columns))} - {*clients}, default=0)
        why = "" if found else ", the last. To choose another, set label-column"
        self.notes.append(f"The labels are in column {columns[index]!r}{why}.")
        return index

    def _cells(self, line: Line) -> list[str]:
        cells = self._dialect.cells(line[1])
        if len(cells) <= self._last or "".join(cells[self._width :]).strip():
            raise SettingError(
                f"{self._path}, row {line[0]}: it has {len(cells)} cells, not {self._width}."
            )
        return cells

    def _where(self, line: Line, column: int) -> str:
        return f"{self._path}, row {line[0]}, column {self.columns[column]!r}"

    def _read_names(self, column: int, what: str) -> NDArray[Any]:
        known: dict[str, int] = {}
        codes, firsts = [], []
        for line in self._lines(self._first):
            if (cell := self._cells(line)[column]) not in known:
                known[cell] = len(known)
                firsts.append(line[0])
            codes.append(known[cell])
        texts = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in known]
        numbers = list(map(self._dialect.number, texts))
        numeric = sum(number is not None for number in numbers) > len(numbers) / 2
        for text, number, row in zip(texts, numbers, firsts, strict=True):
            missing = text.lower() in ("nan", "n/a", "#n/a", "null", "?") or text == "NA"
            if not text or (missing and numeric and number is None):
                raise SettingError(f"{self._where((row, ''), column)}: the {what} is missing.")
        # As floats, long ids would run together.
        exact = None not in numbers and all(abs(number or 0) < 2**53 for number in numbers)
        exact = exact and (what == "label" or all(int(n or 0) == n for n in numbers))
        return np.array(numbers if exact else texts)[codes]

    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        lines, block, size, last = self._lines(self._first), [], 0, -1
        for row in rows.tolist():
            block.append(next(itertools.islice(lines, row - last - 1, None)))
            size, last = size + len(block[-1][1]), row
            if size > BLOCK_BYTES:
                yield self._numbers(block)
                block, size = [], 0
        if block:
            yield self._numbers(block)

    def _numbers(self, block: list[Line]) -> NDArray[np.float64]:
        """NumPy reads what is plain, and many times as fast as cell by cell."""
        separator, texts = self._dialect.separator, [text for _, text in block]
        if self._dialect.decimal == "," and separator != "," and not any("." in t for t in texts):
            texts = [text.replace(",", ".") for text in texts]
        elif self._dialect.decimal == ",":
            texts = []
        with contextlib.suppress(ValueError):
            options: dict[str, Any] = {"delimiter": separator.strip(" ") or None, "quotechar": '"'}
            if texts:
                values = np.loadtxt(
                    texts, comments=None, usecols=self._features, ndmin=2, **options
                )
                if np.isfinite(values).all():
                    return values
        return np.array([list(self._careful(line)) for line in block])

    def _careful(self, line: Line) -> Iterator[float]:
        cells = self._cells(line)
        for column in self._features:
            if (value := self._dialect.number(cells[column])) is None:
                what = (
                    f"{cell!r} is not a number"
                    if (cell := cells[column].strip())
                    else "it is empty"
                )
                raise SettingError(
                    f"{self._where(line, column)}: {what}. Every column but the label, "
                    f"{self.columns[self._label]!r}, must hold numbers."
                )
            yield value


def open_sheets(paths: list[Path], wanted: Wanted) -> Stored:
    """One file, or one for training and one for testing."""
    train, *tests = (Sheet(path, wanted) for path in paths)
    for test in tests:
        if list(map(clean_key, test.columns)) != list(map(clean_key, train.columns)):
            raise SettingError(f"{test.name} has other columns than {train.name}.")
    held_out = Part(tests[0], tests[0].labels) if tests else None
    return Stored(Part(train, train.labels, train.owners), held_out, train.notes, True, True)
