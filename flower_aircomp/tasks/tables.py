"""Arrays of samples that can be read a few rows at a time: in IDX files and in .npz archives."""

import contextlib
import gzip
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError

_BLOCK_BYTES = 2**20
_IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}
_SPLITS = {"train": ("train", "training"), "test": ("test", "t10k", "testing", "val", "valid")}
_ROLES = {"x": ("x", "images", "image", "img", "data", "features"), "y": ("y", "labels", "label")}

Header = tuple[tuple[int, ...], bool, np.dtype[Any]]


class Table(Protocol):
    """Samples along the first axis, such as a NumPy array."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: NDArray[np.int64], /) -> NDArray[Any]:
        """The rows at these ascending indices."""


@dataclass(frozen=True)
class Tables:
    """A data set as it is stored."""

    x_train: Table
    y_train: Table
    x_test: Table
    y_test: Table


class StreamedTable:
    """An array in a stream that may be compressed. Only the rows asked for are ever held."""

    def __init__(
        self,
        name: str,
        open_stream: Callable[[], contextlib.AbstractContextManager[IO[bytes]]],
        read_header: Callable[[IO[bytes]], Header],
    ) -> None:
        self._name, self._open, self._read_header = name, open_stream, read_header
        with self._stream() as (_, header):
            self.shape, self._fortran, self._dtype = header
        if self._dtype.hasobject or not self.shape:
            raise SettingError(f"{name} must be a plain array of samples, not Python objects.")

    @contextlib.contextmanager
    def _stream(self) -> Iterator[tuple[IO[bytes], Header]]:
        try:
            with self._open() as stream:
                yield stream, self._read_header(stream)
        except (OSError, EOFError, ValueError, struct.error, zlib.error, zipfile.BadZipFile) as e:
            raise SettingError(f"{self._name} cannot be read: {e}.") from None

    def __getitem__(self, rows: NDArray[np.int64]) -> NDArray[Any]:
        count, *sample = self.shape
        size = math.prod(sample) * self._dtype.itemsize
        step = max(1, count if self._fortran else _BLOCK_BYTES // max(size, 1))
        out = np.empty((len(rows), *sample), self._dtype.newbyteorder("="))
        with self._stream() as (stream, _):
            for first in range(0, rows[-1] + 1 if len(rows) else 0, step):
                length = min(step, count - first)
                data = stream.read(length * size)
                if len(data) < length * size:
                    raise EOFError(f"it ends before its {count} samples do")
                block = np.frombuffer(data, self._dtype)
                block = block.reshape((length, *sample), order="F" if self._fortran else "C")
                low, high = np.searchsorted(rows, [first, first + length])
                out[low:high] = block[rows[low:high] - first]
        return out


def _pick(where: Path, names: list[str], example: str) -> dict[str, list[str]]:
    """For each of the four tables, the names that could be it, by the words in them."""
    found = {}
    for split, split_words in _SPLITS.items():
        for role, role_words in _ROLES.items():
            for word in split_words:  # a test split is preferred to a validation split
                matches = [
                    name
                    for name in names
                    if word in (words := re.split(r"[^a-z0-9]+", name.lower()))
                    and set(role_words) & set(words)
                ]
                if matches:
                    found[f"{role}_{split}"] = matches
                    break
            else:
                what = "samples" if role == "x" else "labels"
                raise SettingError(
                    f"{where} has no {split} {what}. It holds {', '.join(names[:8]) or 'nothing'}; "
                    f"the usual names are {example}."
                )
    for matches in found.values():
        if len({re.sub(r"\.gz$|\W|_", "", Path(name).name.lower()) for name in matches}) > 1:
            raise SettingError(f"{where} holds both {matches[0]} and {matches[-1]}. Keep one.")
    return found


def _open_plain_or_gzipped(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        gzipped = file.read(2) == b"\x1f\x8b"  # browsers unzip without renaming
    return cast(IO[bytes], gzip.open(path)) if gzipped else path.open("rb")


def _read_idx_header(stream: IO[bytes]) -> Header:
    zero, kind, axes = struct.unpack(">HBB", stream.read(4))
    if zero or kind not in _IDX_TYPES:
        raise ValueError("it is not an IDX file")
    return struct.unpack(f">{axes}I", stream.read(4 * axes)), False, np.dtype(_IDX_TYPES[kind])


def open_idx(folder: Path) -> Tables:
    """Four MNIST-format files in `folder`, or up to two levels down as torchvision keeps them."""
    for pattern in ("*", "*/*", "*/*/*"):
        files = {
            path.name: path
            for path in sorted(folder.glob(pattern))
            if path.is_file()
            and not path.name.startswith(".")
            and re.search(r"(ubyte|idx\d?|images|labels)(\.gz)?$", path.name.lower())
        }
        if files:
            break

    def table(name: str) -> StreamedTable:
        path = files[name]
        return StreamedTable(str(path), lambda: _open_plain_or_gzipped(path), _read_idx_header)

    usual = "train-images-idx3-ubyte, train-labels-idx1-ubyte and the same with t10k"
    found = _pick(folder, list(files), usual)
    return Tables(**{role: table(min(names, key=len)) for role, names in found.items()})


def _read_npy_header(stream: IO[bytes]) -> Header:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def open_npz(path: Path) -> Tables:
    """An archive with the keys of Keras's data sets."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
    except (OSError, zipfile.BadZipFile) as error:
        raise SettingError(
            f"{path} is not an .npz file ({error}). For IDX files, name their folder."
        ) from None

    def table(name: str) -> StreamedTable:
        @contextlib.contextmanager
        def member() -> Iterator[IO[bytes]]:
            with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as stream:
                yield stream

        return StreamedTable(f"{name} in {path}", member, _read_npy_header)

    found = _pick(path, names, "x_train, y_train, x_test and y_test")
    return Tables(**{role: table(matches[0]) for role, matches in found.items()})
