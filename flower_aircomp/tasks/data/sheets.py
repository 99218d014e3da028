"""Tables of samples: a row for each sample, with its features and one label."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean, clean_key
from flower_aircomp.base.text.names import first_few
from flower_aircomp.readers.files import BLOCK_BYTES
from flower_aircomp.readers.tables import read_table
from flower_aircomp.readers.tables.columns import LARGEST_EXACT, Column, columns_of
from flower_aircomp.tasks.data.labels import MISSING, in_one_spelling
from flower_aircomp.tasks.data.sheet_columns import LABELS, LAST, Roles
from flower_aircomp.tasks.data.sheet_folders import SheetFiles
from flower_aircomp.tasks.data.tables import Part, ReadOptions, Rows, Stored, Table

_FEW_WORDS = 5
_QUANTITY = re.compile(r"[+-]?([$\u20ac\u00a3]?) ?\d[\d.,]* ?(\D*)")

_Key = tuple[str, int]
"""A column's clean name, and how many columns before it have that name."""


class _Feature(NamedTuple):
    """A column's numbers, or for a column of words the index of each row's word."""

    column: Column
    values: NDArray[Any]
    words: list[str]

    @property
    def names(self) -> list[str]:
        """The names of the features that it gives."""
        name = self.column.name or str(self.column.number)
        return [f"{name}={word}" for word in self.words] or [name]


class _Sheet:
    """One file."""

    def __init__(self, path: Path, wanted: ReadOptions) -> None:
        label_names = {*LABELS, clean_key(wanted.label_column)} - {"", LAST}
        table = read_table(path, lambda name: name in label_names and not name.isdecimal())
        self.path = path
        self.notes: list[str] = table.attrs["notes"]
        self.row_numbers = table.index
        self.columns: dict[_Key, Column] = {}
        seen: Counter[str] = Counter()
        for column in columns_of(table):
            name = clean_key(column.name)
            self.columns[name, seen[name]] = column
            seen[name] += 1


class _Joined:
    """The rows of several files, one file below the other. Their columns are matched by name."""

    def __init__(self, sheets: Sequence[_Sheet]) -> None:
        self._sheets = sheets
        self.starts = np.cumsum([0, *(len(sheet.row_numbers) for sheet in sheets)])
        names: dict[_Key, str] = {}
        for sheet in sheets:
            names |= {key: one.name for key, one in sheet.columns.items() if key not in names}
        self._keys = list(names)
        self.columns = [
            Column(name, number, self._values(key))
            for number, (key, name) in enumerate(names.items(), 1)
        ]

    def _values(self, key: _Key) -> NDArray[Any]:
        parts = [sheet.columns[key].values for sheet in self._sheets if key in sheet.columns]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def check_in_all(self, columns: list[Column], roles: Roles) -> None:
        """Refuse a file that lacks one of these columns."""
        for sheet in self._sheets:
            lacking = [one for one in columns if self._keys[one.number - 1] not in sheet.columns]
            if lacking:
                names = first_few(column.shown for column in lacking)
                advice = f" To leave them out, add {roles.advice_to_ignore(lacking)}"
                raise SettingError(
                    f"{sheet.path} lacks these columns of the other files: {names}."
                    + ("" if roles.label in lacking else advice)
                )

    def of_training(self, column: Column, files: int) -> Column:
        """Return a column's part in the first `files`, all of which must have it."""
        key = self._keys[column.number - 1]
        for sheet in self._sheets[:files]:
            if key not in sheet.columns:
                raise SettingError(f"{sheet.path} lacks the column {column.shown}.")
        return Column(column.name, column.number, column.values[: self.starts[files]])

    def by_file(self, column: Column, files: int) -> list[NDArray[Any]]:
        """Return a column's values in each of the first `files` that has it."""
        key = self._keys[column.number - 1]
        return [sheet.columns[key].values for sheet in self._sheets[:files] if key in sheet.columns]

    def where(self, column: Column, wrong: NDArray[np.bool_]) -> str:
        """Name the first of a column's cells that is `wrong`."""
        row = int(wrong.argmax())
        place = int(np.searchsorted(self.starts, row, side="right")) - 1
        sheet = self._sheets[place]
        number = sheet.row_numbers[row - self.starts[place]]
        return f"{sheet.path}, row {number}, column {column.shown}"


class _Features(Table):
    """Some rows of the columns of features. A column of words gives one-hot features."""

    def __init__(self, name: str, features: list[_Feature], rows: slice) -> None:
        self.name = name
        self._features = [(feature.values[rows], len(feature.words)) for feature in features]
        self.shape = (rows.stop - rows.start, sum(words or 1 for _, words in self._features))

    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        step = max(1, BLOCK_BYTES // self.shape[1])
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            block = np.zeros((self.shape[1], len(some)))
            place = 0
            for values, words in self._features:
                if words:
                    block[place + values[some], np.arange(len(some))] = 1
                else:
                    block[place] = values[some]
                place += words or 1
            yield np.ascontiguousarray(block.T)


def open_sheets(files: SheetFiles, wanted: ReadOptions) -> Stored:
    """Open the files of a training part, and any of a test part."""
    sheets = [_Sheet(path, wanted) for path in (*files.train, *files.test)]
    joined = _Joined(sheets)
    trains = len(files.train)
    roles = Roles(files.name, joined.columns, wanted, lambda one: joined.by_file(one, trains))
    joined.check_in_all([roles.label, *roles.features], roles)
    _refuse_free_text(files.name, roles)
    features = [_feature(joined, column, roles) for column in roles.features]
    labels = _names(joined, roles.label, "label")
    owners = None
    if wanted.owners and roles.owner and (wanted.client_column or trains == 1):
        owners = _names(joined, joined.of_training(roles.owner, trains), "client")
    elif wanted.owners and trains > 1:
        owners = np.repeat(files.clients, np.diff(joined.starts)[:trains])

    def part(rows: slice, owners: NDArray[Any] | None) -> Part:
        source = f"{files.name}, column {roles.label.shown}"
        return Part(_Features(files.name, features, rows), labels[rows], owners, source)

    notes = [*roles.notes, *files.notes]
    for feature in features:
        if feature.words:
            listed = first_few(feature.words)
            notes.append(f"The column {feature.column.shown} gives one-hot features: {listed}.")
    for sheet in sheets:
        place = f"In {sheet.path.name}: " if len(sheets) > 1 else ""
        notes += [place + note for note in sheet.notes]
    end = int(joined.starts[trains])
    return Stored(
        part(slice(0, end), owners),
        part(slice(end, len(labels)), None) if files.test else None,
        notes,
        feature_names=[name for feature in features for name in feature.names],
        takes_label_column=True,
    )


def _holds_words(column: Column) -> bool:
    """Whether a column has no number."""
    return column.values.dtype == object and bool((column.is_word | column.is_empty).all())


def _refuse_free_text(name: str, roles: Roles) -> None:
    """Refuse the columns from whose words nothing can be learned, and name all of them at once."""
    refused = []
    for column in roles.features:
        if column.is_empty.all():
            refused.append(column)
        elif _holds_words(column):
            cells = column.values[column.is_word]
            if len(set(cells)) > min(limits.WORDS, max(_FEW_WORDS, len(cells) / 2)):
                refused.append(column)
    if refused:
        raise SettingError(
            f"In {name}, these columns are empty, have a new word in most rows, or have over "
            f"{limits.WORDS:,} words: {first_few(column.shown for column in refused)}. To leave "
            f"them out, add {roles.advice_to_ignore(refused)}"
        )


def _feature(joined: _Joined, column: Column, roles: Roles) -> _Feature:
    """Read a column of features, which holds finite numbers throughout, or words throughout."""

    def refuse(wrong: NDArray[np.bool_], cause: str) -> None:
        if not wrong.any():
            return
        where = joined.where(column, wrong)
        cell = column.values[wrong][:1].tolist()[0]
        if cell == column.name:
            raise SettingError(f"{where}: it repeats the header. Delete that row.")
        raise SettingError(
            f"{where}: {cause.format(cell)}. To leave the column out, add "
            f"{roles.advice_to_ignore([column])}"
        )

    refuse(column.is_empty, "it is empty or NaN")
    if _holds_words(column):
        cells, _ = in_one_spelling(column.values.astype(str), "words")
        words, indices = np.unique(cells, return_inverse=True)
        if _are_quantities(words.tolist()):
            refuse(column.is_word, "{!r} is a number with a unit. Save the numbers alone")
        return _Feature(column, indices, words.tolist())
    is_word = column.is_word
    if 2 * is_word.sum() > len(is_word):
        refuse(~is_word, "{!r} is a number, but the column holds words")
    refuse(is_word, "{!r} is not a number, but the column holds numbers")
    numbers = np.array(column.values, complex) if column.values.dtype == object else column.values
    refuse(np.iscomplex(numbers), "{} is complex. Give each of its two parts a column")
    refuse(~np.isfinite(numbers), "it is infinite")
    return _Feature(column, numbers.real, [])


def _are_quantities(words: list[str]) -> bool:
    """Whether many words differ only in their number, as -61 dBm and -70 dBm do."""
    matches = [_QUANTITY.fullmatch(word) for word in words]
    units = {match and match.groups() for match in matches}
    return len(words) > _FEW_WORDS and len(units) == 1 and None not in units


def _names(joined: _Joined, column: Column, what: str) -> NDArray[Any]:
    """Read a column of labels or clients: as numbers where that is exact, and else as text."""
    is_missing = column.is_empty
    is_word = column.is_word
    if 2 * is_word.sum() < len(is_word):
        is_missing[is_word] = [clean(word) in MISSING for word in column.values[is_word]]
    if is_missing.any():
        raise SettingError(f"{joined.where(column, is_missing)}: the {what} is missing.")
    if column.values.dtype.kind in "iuf":
        numbers = column.values.astype(float)
        is_exact = column.values.dtype.kind == "f" or np.abs(numbers).max() < LARGEST_EXACT
        if is_exact and (what == "label" or column.is_whole):
            return numbers
    texts = [
        cell if isinstance(cell, str) else str(cell).removesuffix(".0") for cell in column.values
    ]
    return np.array(texts)
