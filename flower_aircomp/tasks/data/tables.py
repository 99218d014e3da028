"""Arrays of samples that are read a few rows at a time, and the names that files give them."""

import contextlib
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.names import first_few
from flower_aircomp.readers.files import BLOCK_BYTES, reading

SPLITS = {
    "train": ("train", "training"),
    "test": ("test", "t10k", "testing", "val", "valid", "validation"),
}
_ROLES = {
    "x": ("x", "images", "image", "img", "data", "features"),
    "y": ("y", "labels", "label", "target", "targets"),
}
_CLIENT = re.compile(
    r"clients?|(client|user|device|writer|subject|site|partition|node|patient|owner)-?(ids?|name)"
)

Rows = NDArray[np.int64]
Header = tuple[tuple[int, ...], bool, np.dtype[Any]]


class Table(ABC):
    """Samples along the first axis. Only the rows asked for are ever held."""

    name: str
    shape: tuple[int, ...]

    @abstractmethod
    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        """Yield the rows at these ascending indices, some at a time, in one pass."""

    def source_row(self, row: int) -> int:
        """A row's index in what `name` names."""
        return row

    def whole(self) -> NDArray[Any]:
        """Read all rows, of a table as small as one of labels."""
        parts = list(self.blocks(np.arange(self.shape[0])))
        return np.concatenate(parts) if parts else np.empty(self.shape)


@dataclass(frozen=True)
class Part:
    """Samples, and their labels as they are stored."""

    samples: Table
    labels: NDArray[Any]
    owners: NDArray[Any] | None = None
    """Each sample's client, if that is wanted and the data says."""
    label_source: str = ""
    """Where the labels are, for a message, if that is more than the samples' name says."""

    @property
    def where_labels(self) -> str:
        """The place of the labels, for a message."""
        return self.label_source or self.samples.name


@dataclass(frozen=True)
class ReadOptions:
    """The settings that tell a reader what is what."""

    label_column: str = ""
    client_column: str = ""
    owners: bool = False
    clients: int = 10
    """How many a data set has that is made for them."""
    ignore_columns: str = ""
    keep_columns: str = ""

    def client_columns(self, where: object, columns: list[str]) -> list[int]:
        """Find the columns that name a client, and so are no feature. The first has the owners."""
        keys = list(map(clean_key, columns))
        wanted = clean_key(self.client_column)
        if wanted.isdecimal() and wanted not in keys and 0 < int(wanted) <= len(keys):
            named = [int(wanted) - 1]
        else:
            named = [index for index, key in enumerate(keys) if wanted and key == wanted]
        if wanted and not named:
            hint = suggest(self.client_column, columns[:40])
            raise SettingError(f"{where} has no client-column {self.client_column!r}. {hint}")
        usual = [
            i
            for i, key in enumerate(keys)
            if _CLIENT.fullmatch(key) and key != clean_key(self.label_column)
        ]
        if self.owners and not named and len(usual) > 1:
            listed = first_few(columns[index] for index in usual)
            raise SettingError(f"In {where}, {listed} could be the owners. Set client-column.")
        return list(dict.fromkeys(named + usual))


@dataclass(frozen=True)
class Stored:
    """A data set as it is stored, and what the user should know of how it was read."""

    train: Part
    test: Part | None
    notes: list[str] = field(default_factory=list)
    feature_names: list[str] = field(default_factory=list)
    """Of a table, each of whose columns has a unit of its own. Other data sets have none."""
    takes_label_column: bool = False
    centred: bool = False
    """Whether its features are standard as they are, and its targets need no intercept."""


class InMemory(Table):
    """A table whose samples are an array in memory."""

    def __init__(self, name: str, values: NDArray[Any]) -> None:
        self.name = name
        self.shape = values.shape
        self._values = values

    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        yield self._values[rows]


class Some(Table):
    """The rows of another table at some ascending indices."""

    def __init__(self, table: Table, rows: Rows) -> None:
        self.name = table.name
        self.shape = (len(rows), *table.shape[1:])
        self._table = table
        self._rows = rows

    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        return self._table.blocks(self._rows[rows])

    def source_row(self, row: int) -> int:
        return int(self._rows[row])


class Streamed(Table):
    """An array in a stream that may be compressed."""

    def __init__(
        self,
        name: str,
        open_stream: Callable[[], contextlib.AbstractContextManager[IO[bytes]]],
        read_header: Callable[[IO[bytes]], Header],
    ) -> None:
        self.name = name
        self._open = open_stream
        self._read_header = read_header
        with self._stream() as (_, header):
            self.shape, self._fortran, self._dtype = header
        if self._dtype.hasobject or not self.shape:
            raise SettingError(f"{name} must be a plain array of samples, not Python objects.")
        if self.shape[0] and not math.prod(self.shape):
            raise SettingError(f"{name} has the shape {self.shape}, so its samples are empty.")

    @contextlib.contextmanager
    def _stream(self) -> Iterator[tuple[IO[bytes], Header]]:
        with reading(self.name), self._open() as stream:
            yield stream, self._read_header(stream)

    def whole(self) -> NDArray[Any]:
        # The last row first: a damaged header may claim more rows than memory can number.
        list(self.blocks(np.arange(max(self.shape[0] - 1, 0), self.shape[0])))
        return super().whole()

    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        count, *sample = self.shape
        size = math.prod(sample) * self._dtype.itemsize
        step = max(1, count if self._fortran else BLOCK_BYTES // max(size, 1))
        with self._stream() as (stream, _):
            for first in range(0, rows[-1] + 1 if len(rows) else 0, step):
                length = min(step, count - first)
                data = _read(stream, length * size)
                if len(data) < length * size:
                    raise EOFError(f"it ends before its {count} samples do")
                block = np.frombuffer(data, self._dtype)
                block = block.reshape((length, *sample), order="F" if self._fortran else "C")
                yield block[within(rows, first, length)]


def _read(stream: IO[bytes], count: int) -> bytes:
    """Read up to `count` bytes in pieces, so that no more is allocated than the stream holds."""
    parts = []
    while count:
        part = stream.read(min(count, BLOCK_BYTES))
        if not part:
            break
        parts.append(part)
        count -= len(part)
    return b"".join(parts)


def within(rows: Rows, first: int, length: int) -> Rows:
    """Return those of the ascending `rows` that lie in a block, as indices into that block."""
    low, high = np.searchsorted(rows, [first, first + length])
    return rows[low:high] - first


def spread(count: int, most: int) -> Rows:
    """Return at most `most` indices, evenly spread over all `count`."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(np.int64))


def words(name: str) -> list[str]:
    """The words in the name of a file or an array."""
    return re.split(r"[^a-z0-9]+", name.lower())


def of_split(names: list[str], split: str) -> list[str]:
    """Pick the names that say "train" or "test". A test split is preferred to validation."""
    for word in SPLITS[split]:
        matches = [name for name in names if word in words(name)]
        if matches:
            return matches
    return []


def pick(where: Path, names: list[str], example: str) -> list[tuple[str, str]]:
    """Choose the names of the samples and the labels: for training, then any for testing."""
    by_role = {role: [n for n in names if set(_ROLES[role]) & set(words(n))] for role in _ROLES}
    by_split = {
        split: [of_split(candidates, split) for candidates in by_role.values()] for split in SPLITS
    }
    if not any(by_split["test"]):
        del by_split["test"]
        if not any(by_split["train"]):
            by_split["train"] = list(by_role.values())
    for split, pair in by_split.items():
        for what, matches in zip(("samples", "labels"), pair, strict=True):
            if not matches:
                raise SettingError(
                    f"{where} has no {split} {what}. It holds {', '.join(names[:8]) or 'nothing'}; "
                    f"the usual names are {example}."
                )
            if len(set(map(plain_name, matches))) > 1:
                raise SettingError(f"{where} holds both {matches[0]} and {matches[-1]}. Keep one.")
    return [(min(samples, key=len), min(labels, key=len)) for samples, labels in by_split.values()]


def plain_name(name: str) -> str:
    """Reduce a file's name to what all its usual spellings share, packed or not."""
    return re.sub(r"\.gz$|\W|_", "", Path(name).name.lower())


def is_visible(name: str) -> bool:
    """Whether a file or folder is the user's, and not one that a system left there."""
    return not name.startswith(".") and name not in ("__MACOSX", "@eaDir", "__pycache__")


def passed_over(what: str, names: list[str]) -> list[str]:
    """Return a note that names what was not read, or no note if there are no `names`."""
    if not names:
        return []
    return [f"These {what} are passed over: {first_few(names)}."]
