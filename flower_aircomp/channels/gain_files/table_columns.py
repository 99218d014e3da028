"""Which columns of a table hold gains."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.names import first_few, words_in
from flower_aircomp.channels.gain_files.stored import chosen, pairs_among
from flower_aircomp.readers.tables.columns import FEWEST_ROWS, Column

_QUANTITIES = {"gain", "gains", "distance", "dist", "snr", "phase", "angle", "arg", "abs", "mag"}
_QUANTITIES |= {"magnitude", "amplitude", "delay", "frequency", "freq", "timestamp", "lat", "lon"}
_QUANTITIES |= {"loss", "pathloss", "db", "power", "re", "real", "im", "imag", "rssi", "rsrp"}
_BESIDE_GAINS = {"m", "km", "metre", "metres", "meter", "meters", "distance", "dist", "range"}
_BESIDE_GAINS |= {"position", "pos", "lat", "lon", "latitude", "longitude", "speed", "temp"}
_BESIDE_GAINS |= {"temperature", "humidity", "noise", "fc", "ghz", "mhz", "total", "mean", "time"}
_BESIDE_GAINS |= {"timestamp", "timestamps", "ts", "date", "datetime", "seconds", "sec", "ms"}
_BESIDE_GAINS |= {"average", "avg", "median", "std", "sum"}
"""Words for what is noted beside a measurement."""
_FREQUENCIES = {"frequency", "freq", "hz", "khz", "mhz", "ghz"}
_COMPARED = 50
_FAR_ABOVE = 10

_Parts = tuple[Column, ...]
"""A column of gains, or the two of their real and imaginary parts."""


class GainColumns:
    """The gains among a table's columns, of which the `indices` number its rows."""

    def __init__(
        self,
        path: Path,
        columns: list[Column],
        row_numbers: Sequence[int],
        indices: list[Column],
        variable: str,
    ) -> None:
        self._path = path
        self._row_numbers = row_numbers
        self._has_header = any(column.name for column in columns)
        others = [column for column in columns if column not in indices]
        gains = self._chosen(others, variable) if variable else self._all(others)
        self.names = [parts[0].name for parts in gains]
        self.shown = [parts[0].shown for parts in gains]
        self.values = np.column_stack([self._numbers(parts) for parts in gains])
        used = {column for parts in gains for column in parts}
        unused = [column for column in others if column not in used]
        self.has_others = any(not (one.is_unnamed or one.is_named_an_index) for one in unused)
        """Whether it has further columns, beside one that counts its rows."""
        self.has_frequencies = any(
            one.rises and _FREQUENCIES & set(words_in(one.name)) for one in unused
        )
        self.notes = [f"The gains are in the columns {first_few(self.shown)}."]
        if unused:
            self.notes.append(f"These are passed over: {first_few(one.shown for one in unused)}.")

    @property
    def have_several_numbers(self) -> bool:
        """Whether the names count along two axes, as in ue1_ant2, or as in d1, d2, h1, h2."""
        numbered = Counter(stem_of(name) for name in self.names if numbers_in(name))
        return sum(count > 1 for count in numbered.values()) > 1 or any(
            len(numbers_in(name)) > 1 for name in self.names
        )

    def _chosen(self, columns: list[Column], variable: str) -> list[_Parts]:
        if not self._has_header:
            raise SettingError(f"{self._path} has no header, so no column is named {variable!r}.")
        gains = {parts[0].name: parts for parts in _paired(columns)}
        return [gains[chosen(self._path, gains, variable)]]

    def _all(self, columns: list[Column]) -> list[_Parts]:
        """Return the columns of gains, with complex parts paired and numbered ones in order."""
        kept = [column for column in columns if not _holds_names(column)]
        for column in kept.copy():
            others = [other for other in kept[:_COMPARED] if other is not column]
            if others and _is_beside_the_gains(column, others, is_first=column is kept[0]):
                kept.remove(column)
            elif others and _may_count(column, others):
                raise SettingError(
                    f"In {self._path}, the column {column.shown} rises as a count or a time "
                    "would. If it is one, name it round. If it holds gains, name all columns "
                    "alike, as in ue0,ue1."
                )
        if not kept:
            raise SettingError(f"{self._path} has no column of gains.")
        for column in kept:
            if self._has_header and not column.name:
                raise SettingError(
                    f"Column {column.number} of {self._path} has no name. Save it with no index."
                )
        gains = _paired(kept)
        names = [parts[0].name for parts in gains]
        if _are_unlike(names):
            raise SettingError(
                f"The columns of {self._path} are {first_few(names)}, which are not one for each "
                "client. Remove those that hold no gains, name the one that does with "
                "variable=NAME, or pair them as re0,im0."
            )
        if len(set(map(stem_of, names))) == 1:
            gains.sort(key=lambda parts: numbers_in(parts[0].name))
        return gains

    def _numbers(self, parts: _Parts) -> NDArray[Any]:
        for column in parts:
            wrong = column.is_word | column.is_empty
            if wrong.any():
                row = int(wrong.argmax())
                cell = column.values[row]
                cause = f"{cell!r} is no number" if isinstance(cell, str) else "it is empty or NaN"
                raise SettingError(
                    f"{self._path}, row {self._row_numbers[row]}, column {column.shown}: {cause}."
                )
        first = parts[0].values
        numbers = first if first.dtype.kind == "c" else first.astype(float)
        return numbers + 1j * parts[1].values if len(parts) > 1 else numbers


def stem_of(name: str) -> str:
    """Return a name without its numbers, which the columns of one quantity have in common."""
    return "-".join(word for word in words_in(name) if not word.isdecimal())


def numbers_in(name: str) -> list[int]:
    """Return the numbers in a name, by which ue2 comes before ue10."""
    return list(map(int, re.findall(r"\d{1,9}", name)))


def _paired(columns: list[Column]) -> list[_Parts]:
    pairs = pairs_among([column.name for column in columns])
    taken = {place for pair in pairs for place in pair}
    joined: list[_Parts] = [(columns[real], columns[imaginary]) for real, imaginary in pairs]
    return joined + [(column,) for place, column in enumerate(columns) if place not in taken]


def _holds_names(column: Column) -> bool:
    """Whether all cells are words or dates, and none a number in a form that we cannot read."""

    def is_a_name(cell: str) -> bool:
        is_a_date = re.match(r"\d+([-/.])\d+\1\d+|\d+:\d\d", cell)
        return bool(is_a_date or (cell[0].isalpha() and not re.search(r"\d[.,]\d", cell)))

    return bool(column.is_word.all()) and all(map(is_a_name, column.values))


def _is_beside_the_gains(column: Column, others: list[Column], is_first: bool) -> bool:
    """Whether a column holds a place, a time or a count, and not what the `others` hold."""
    if _is_named_alike(column, others):
        return False
    # A word that all names have, as in alice_10_m and bob_20_m, says nothing of this column.
    in_all = set.intersection(*(set(words_in(other.name)) for other in others))
    if (set(words_in(column.name)) - in_all) & _BESIDE_GAINS:
        return True
    if not column.rises or column.values[0] < 0:
        return False
    has_header = any(other.name for other in others)
    if (
        is_first
        and has_header
        and (_is_even(column) or column.is_unnamed or column.is_named_an_index)
    ):
        return True
    if not _may_count(column, others) or not column.is_whole:
        return False
    numeric = (other.values for other in others if other.values.dtype != object)
    largest = max((float(np.abs(values).max()) for values in numeric), default=0)
    return _is_even(column) or bool(column.values[-1] > _FAR_ABOVE * largest)


def _may_count(column: Column, others: list[Column]) -> bool:
    """Whether a column alone rises, in whole numbers or in even steps from 0. A gain may too."""
    if len(column.values) < FEWEST_ROWS or not column.rises or _is_named_alike(column, others):
        return False
    first = column.values[0]
    counts = (column.is_whole and first >= 0) or (first == 0 and _is_even(column))
    return bool(counts) and not any(other.rises for other in others)


def _is_named_alike(column: Column, others: list[Column]) -> bool:
    stems = {stem_of(other.name) for other in others if other.name}
    return bool(column.name) and stem_of(column.name) in stems


def _is_even(column: Column) -> bool:
    steps = np.diff(column.values)
    return steps.size > 1 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)


def _are_unlike(names: list[str]) -> bool:
    """Whether they name different quantities, and not the same one for several clients."""
    stems = Counter(map(stem_of, names))
    if len(stems) == 2 and min(stems.values()) == 1 < max(stems.values()):
        return True
    return len({frozenset(_QUANTITIES.intersection(words_in(name))) for name in names}) > 1
