"""CSV and TSV files: a row a sample, with numbers and one label."""

import itertools
import re
import unicodedata
from collections import Counter, deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.columns import Column, are_distinct_and_whole, in_words
from flower_aircomp.base.text.decoding import BLOCK_BYTES, first_few
from flower_aircomp.base.text.dialect import Dialect, is_number, lines_of
from flower_aircomp.base.text.rows import (
    MOST_TOTALS,
    header_among,
    is_named_a_statistic,
    is_named_a_total,
    sums_up,
)
from flower_aircomp.tasks.data.sheet_columns import LABELS, Roles
from flower_aircomp.tasks.data.tables import Part, ReadOptions, Rows, Stored, Table

_LOOKED_AT = 200

Line = tuple[int, str]
"""A line's number in the file, and its text."""


class _Word(NamedTuple):
    """A word in its clean spelling, and the column in which it stands."""

    column: int
    key: str


def is_sheet(name: str) -> bool:
    """Whether a file is named as a text table."""
    return name.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".tab", ".txt", ".data"))


class Sheet(Table):
    """The features of a file. Its labels are read at once, and its numbers when asked for.

    With `like`, its columns must be those of that file, and have the same roles.
    """

    def __init__(self, path: Path, wanted: ReadOptions, like: "Sheet | None" = None) -> None:
        self.name = str(path)
        self.notes: list[str] = []
        self._path = path
        self._dialect = Dialect.of(path)
        first_lines = itertools.islice(lines_of(path), _LOOKED_AT)
        top = [(number, self._dialect.cells(line)) for number, line in first_lines]
        ((self._width, _),) = Counter(len(cells) for _, cells in reversed(top)).most_common(1)
        header, self._first = self._find_header(top, wanted)
        self._totals: set[int] = set()
        """The numbers of the lines that hold totals."""
        rows = [cells for number, cells in top if number >= self._first]
        used = self._used_width([header, *rows])
        self.names = header[:used] or [str(index + 1) for index in range(used)]
        self._pass_over_totals(rows)
        rows = [cells for number, cells in top if self._is_a_sample(number)]

        if like and list(map(clean_key, self.names)) != list(map(clean_key, like.names)):
            raise SettingError(
                f"{path} has other columns than {like.name}: "
                f"{first_few(sorted({*self.names} ^ {*like.names})) or 'their order differs'}."
            )
        self.roles: Roles = like.roles if like else self._judge(bool(header), rows, wanted)
        self._features = self.roles.features
        self._needed = max(self.roles.label, *self._features, self.roles.owner or 0) + 1
        self._refuse_text(rows)
        labels = self._read_names(self.roles.label, "label")
        owners = None
        if wanted.owners and self.roles.owner is not None and not like:
            owners = self._read_names(self.roles.owner, "client")
        self.shape = (len(labels), len(self._features))
        source = f"{path}, column {self.names[self.roles.label]!r}"
        self.part = Part(self, labels, owners, source, self.roles.label_is_guessed)

    def _lines(self) -> Iterator[Line]:
        """Yield the lines that hold samples."""
        return (line for line in lines_of(self._path) if self._is_a_sample(line[0]))

    def _is_a_sample(self, number: int) -> bool:
        return number >= self._first and number not in self._totals

    def _find_header(
        self, top: list[tuple[int, list[str]]], wanted: ReadOptions
    ) -> tuple[list[str], int]:
        """Return the header, which may be empty, and the number of the first line of samples."""
        label_names = {*LABELS, clean_key(wanted.label_column)} - {""}
        counts = Counter(
            clean_key(cell) for _, cells in top for cell in cells if not is_number(cell)
        )
        headings: list[tuple[int, list[str]]] = []
        for number, cells in top:
            filled = [cell.strip() for cell in cells if cell.strip()]
            counting = len(filled) > 3 and filled == list(map(str, range(len(filled))))
            counting = counting or _is_numbering(filled, [later for n, later in top if n > number])
            names_a_label = any(k in label_names and counts[k] == 1 for k in map(clean_key, cells))
            numbers = sum(map(is_number, filled))
            is_data = 2 * numbers >= len(filled) > 1 and not (counting or names_a_label)
            # Below a heading, one number is enough to begin the samples.
            begins_samples = numbers > 0 if headings else is_data
            if begins_samples:
                return self._best_heading(headings, label_names), number
            if len(cells) >= self._width - 1 and len(filled) > 1:
                # R leaves out the cell above the names of the rows.
                padding = [""] * (self._width - len(cells))
                headings.append((number, padding + [cell.strip() for cell in cells]))
        raise SettingError(f"{self._path} has no rows of numbers. Features must be numbers.")

    def _best_heading(
        self, headings: list[tuple[int, list[str]]], label_names: set[str]
    ) -> list[str]:
        if not headings:
            return []
        best = header_among([cells for _, cells in headings], label_names)
        for number, cells in headings[best + 1 :]:
            self.notes.append(f"Row {number} is passed over, as one of units: {first_few(cells)}.")
        return headings[best][1]

    def _used_width(self, rows: list[list[str]]) -> int:
        """Count the columns, but for empty last ones, as a separator at a line's end leaves."""
        used = self._width
        while used > 2 and not any("".join(cells[used - 1 : used]).strip() for cells in rows):
            used -= 1
        return used

    def _as_numbers(self, cells: list[str]) -> NDArray[np.float64]:
        """Read a row as numbers, with NaN where it has none."""
        numbers = [self._dialect.number(cell) for cell in cells[: len(self.names)]]
        return np.array(numbers + [None] * (len(self.names) - len(numbers)), float)

    def _pass_over_totals(self, top: list[list[str]]) -> None:
        """Leave out the totals at the table's end, and if there are any, the subtotals above."""
        totals = self._totals_at_end(top)
        if not totals:
            return
        subtotals = [number for number, text in self._lines() if self._is_a_subtotal(text)]
        self._totals = {*totals, *subtotals}
        rows = first_few(sorted(self._totals))
        self.notes.append(f"These rows hold totals, so they are passed over: {rows}.")

    def _totals_at_end(self, top: list[list[str]]) -> list[int]:
        """Return the numbers of the last lines that hold totals, by their names or their values."""
        # The first sample is never a total.
        last_lines = list(deque(self._lines(), MOST_TOTALS + 1))[1:]
        if not last_lines:
            return []
        named = self._named_as_totals(last_lines)
        if len(named) > 1:
            return named
        number, text = last_lines[-1]
        if named and any(map(is_named_a_total, self._dialect.cells(text))):
            return named
        if self._sums_up(last_lines[-1], top, is_named=bool(named)):
            return [number]
        return []

    def _named_as_totals(self, last_lines: list[Line]) -> list[int]:
        """Return the numbers of the lines, from the end up, with a word such as "Total" or "mean".

        A class or a client may have such a name too, but then other rows have it in that column.
        """
        candidates: dict[int, _Word] = {}
        for number, text in reversed(last_lines):
            word = _word_for_totals(self._dialect.cells(text))
            if word is None:
                break
            candidates[number] = word
        if not candidates:
            return []
        counts = self._count_rows_with(set(candidates.values()))
        return list(itertools.takewhile(lambda number: counts[candidates[number]] == 1, candidates))

    def _count_rows_with(self, words: set[_Word]) -> Counter[_Word]:
        """Count the rows that have each word in its column, in one pass over the file."""
        counts: Counter[_Word] = Counter()
        for _, text in self._lines():
            cells = self._dialect.cells(text)
            for word in words:
                if clean_key(_cell_at(cells, word.column)) == word.key:
                    counts[word] += 1
        return counts

    def _is_a_subtotal(self, text: str) -> bool:
        if "total" not in text.lower():
            return False
        cells = map(clean_key, self._dialect.cells(text))
        return any(re.fullmatch(r"(sub-?|.+-)totals?:?", cell) for cell in cells)

    def _sums_up(self, line: Line, top: list[list[str]], is_named: bool) -> bool:
        """Whether a line holds the sums or another statistic of all other lines."""
        numbers = self._as_numbers(self._dialect.cells(line[1]))
        is_small = len(top) < _LOOKED_AT // 2 and len(self.names) < _LOOKED_AT
        if not (is_small or is_named):  # all rows are read only for a row that stands out
            largest = np.fmax.reduce(np.abs([self._as_numbers(row) for row in top[:20]]))
            if 2 * (np.abs(numbers) > 2 * largest).sum() <= np.isfinite(numbers).sum():
                return False
        others = (text for number, text in self._lines() if number != line[0])
        above = [self._as_numbers(self._dialect.cells(text)) for text in others]
        return sums_up(numbers, np.array(above), is_named)

    def _judge(self, has_header: bool, top: list[list[str]], wanted: ReadOptions) -> Roles:
        """Give each column its role. A column that begins as a counter would is read in full."""
        width = len(self.names)
        counters: dict[int, list[float | None]] = {
            index: [] for index in range(width) if self._may_count(top, index)
        }
        if counters:
            for _, text in self._lines():
                cells = self._dialect.cells(text)
                for index, numbers in counters.items():
                    numbers.append(self._dialect.number(_cell_at(cells, index)))
        columns = [
            Column(name, np.array(counters[index], float) if index in counters else None)
            for index, name in enumerate(self.names)
        ]
        roles = Roles(self._path, self.names, columns, wanted)
        shown = columns if has_header else [Column("")] * width
        self.notes[:0] = [*roles.notes, in_words(shown, roles.roles, "features")]
        return roles

    def _may_count(self, top: list[list[str]], index: int) -> bool:
        cells = [_cell_at(row, index) for row in top]
        if len(set(cells)) < len(cells) or not is_number(cells[0]):
            return False
        return are_distinct_and_whole(np.array(list(map(self._dialect.number, cells)), float))

    def _refuse_text(self, top: list[list[str]]) -> None:
        """Refuse features that hold text, and name all such columns at once."""
        rows = top[:20]
        texts = [
            index
            for index in self._features
            if 2 * sum(is_number(_cell_at(row, index)) for row in rows) < len(rows)
        ]
        if texts:
            names = first_few(repr(self.names[index]) for index in texts)
            raise SettingError(
                f"In {self._path}, these columns hold text or nothing, but features must be "
                f"numbers: {names}. If one has the labels, name it in label-column. To leave them "
                f"out, add {self.roles.advice_to_ignore(texts)}"
            )

    def _cells(self, line: Line) -> list[str]:
        cells = self._dialect.cells(line[1])
        if len(cells) < self._needed or "".join(cells[self._width :]).strip():
            column = min(len(cells), len(self.names) - 1)
            raise SettingError(
                f"{self._where(line, column)}: the row has {len(cells)} cells, not {self._width}."
            )
        return cells

    def _where(self, line: Line, column: int) -> str:
        return f"{self._path}, row {line[0]}, column {self.names[column]!r}"

    def _read_names(self, column: int, what: str) -> NDArray[Any]:
        """Read a column of labels or clients: as numbers where that is exact, and else as text."""
        code_of: dict[str, int] = {}
        codes = []
        first_rows = []
        for line in self._lines():
            cell = self._cells(line)[column]
            if cell not in code_of:
                code_of[cell] = len(code_of)
                first_rows.append(line[0])
            codes.append(code_of[cell])
        texts = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in code_of]
        numbers = list(map(self._dialect.number, texts))
        numeric = sum(number is not None for number in numbers) > len(numbers) / 2
        for text, number, row in zip(texts, numbers, first_rows, strict=True):
            missing = text.lower() in ("nan", "n/a", "#n/a", "null", "?") or text == "NA"
            if not text or (missing and numeric and number is None):
                raise SettingError(f"{self._where((row, ''), column)}: the {what} is missing.")
        # As floats, long ids would run together.
        exact = None not in numbers and all(abs(number or 0) < 2**53 for number in numbers)
        exact = exact and (what == "label" or all(int(n or 0) == n for n in numbers))
        return np.array(numbers if exact else texts)[codes]

    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        lines = self._lines()
        block: list[Line] = []
        size = 0
        previous_row = -1
        for row in rows.tolist():
            line = next(itertools.islice(lines, row - previous_row - 1, None))
            previous_row = row
            block.append(line)
            size += len(line[1])
            if size > BLOCK_BYTES:
                yield self._numbers(block)
                block = []
                size = 0
        if block:
            yield self._numbers(block)

    def _numbers(self, block: list[Line]) -> NDArray[np.float64]:
        """Read the features of some lines."""
        values = self._plain_numbers([text for _, text in block])
        if values is not None:
            return values
        return np.array([list(self._careful(line)) for line in block])

    def _plain_numbers(self, texts: list[str]) -> NDArray[np.float64] | None:
        """Read features with NumPy, many times as fast as cell by cell; None if it cannot."""
        separator = self._dialect.separator
        if self._dialect.decimal == ",":
            if separator == "," or any("." in text for text in texts):
                return None
            texts = [text.replace(",", ".") for text in texts]
        options: dict[str, Any] = {"delimiter": separator.strip(" ") or None, "quotechar": '"'}
        try:
            values = np.loadtxt(texts, comments=None, usecols=self._features, ndmin=2, **options)
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def _careful(self, line: Line) -> Iterator[float]:
        """Read a line's features cell by cell, and name any that is not a number."""
        cells = self._cells(line)
        for column in self._features:
            value = self._dialect.number(cells[column])
            if value is None:
                cell = cells[column].strip()
                what = f"{cell!r} is not a number" if cell else "it is empty"
                raise SettingError(
                    f"{self._where(line, column)}: {what}. Features must be numbers. To leave the "
                    f"column out, add {self.roles.advice_to_ignore([column])}"
                )
            yield value


def _cell_at(cells: list[str], column: int) -> str:
    """Return a row's cell, or "" if the row is too short."""
    return cells[column] if column < len(cells) else ""


def _word_for_totals(cells: list[str]) -> _Word | None:
    """Find the first cell of a row that names a total or a statistic."""
    for column, cell in enumerate(cells):
        if is_named_a_total(cell) or is_named_a_statistic(cell):
            return _Word(column, clean_key(cell))
    return None


def _is_numbering(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row above fractions is 0, 1, 2, perhaps from 0 again, as pandas heads columns."""
    if len(cells) < 2 or cells[:2] != ["0", "1"] or not all(map(str.isdecimal, cells)):
        return False
    steps = itertools.pairwise(map(int, cells))
    have_fractions = all(re.search(r"[.,]\d", "".join(row[:1])) for row in below[:5])
    return have_fractions and all(after in (0, before + 1) for before, after in steps)


def open_sheets(paths: list[Path], wanted: ReadOptions) -> Stored:
    """Open one file, or one for training and one for testing."""
    train = Sheet(paths[0], wanted)
    notes = list(train.notes)
    test = None
    if len(paths) > 1:
        test = Sheet(paths[1], wanted, like=train)
        notes += [f"In {paths[1].name}: {note}" for note in test.notes]
    return Stored(
        train.part,
        test.part if test else None,
        notes,
        unlike_features=True,
        takes_label_column=True,
        takes_ignore_columns=True,
    )
