"""NumPy's archives."""

import contextlib
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.readers.files import reading
from flower_aircomp.tasks.data.pickles import load_plain
from flower_aircomp.tasks.data.tables import (
    Header,
    Part,
    ReadOptions,
    Stored,
    Streamed,
    of_split,
    passed_over,
    pick,
)


def _read_npy_header(stream: IO[bytes]) -> Header:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _is_plain(value: object) -> bool:
    return isinstance(value, str | bytes | int | float | np.generic | None)


def _owner_array(path: Path, names: list[str], wanted: ReadOptions) -> str | None:
    """Name the array that has the client of each training sample, if there is one."""
    candidates = [name for name in names if not of_split([name], "test")]
    spellings = candidates
    if wanted.client_column not in candidates:
        spellings = [re.sub(r"(?i)[\W_]?train(ing)?[\W_]?", "", name) for name in candidates]
    indices = wanted.client_columns(path, spellings)
    return candidates[indices[0]] if indices else None


def open_npz(path: Path, wanted: ReadOptions) -> Stored:
    """Open an archive with the keys of Keras's data sets, or with `x` and `y` alone."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
    except (OSError, zipfile.BadZipFile) as error:
        raise SettingError(
            f"{path} is not an .npz file ({error}), nor named .csv or .tsv. For images, CIFAR or "
            "IDX files, name their folder."
        ) from None

    @contextlib.contextmanager
    def member(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as stream:
            yield stream

    def table(name: str) -> Streamed:
        return Streamed(f"{name} in {path}", lambda: member(name), _read_npy_header)

    def labels(name: str) -> NDArray[Any]:
        with reading(f"{name} in {path}"), member(name) as stream:
            if not _read_npy_header(stream)[2].hasobject:
                return table(name).whole()
            # Words from pandas are Python objects. A missing one must not become a class.
            values = np.asarray(load_plain(stream, f"{name} in {path}"))
        if values.dtype != object or not all(map(_is_plain, values.flat)):
            raise SettingError(f"{name} in {path} must hold numbers, or one word for each sample.")
        return np.array(
            [value if value is not None and value == value else "" for value in values.flat]
        ).reshape(values.shape or 1)

    pairs = pick(path, names, "x_train, y_train, x_test and y_test")
    parts = [Part(table(x), labels(y)) for x, y in pairs]
    train = parts[0]
    test = parts[1] if len(parts) > 1 else None
    others = [name for name in names if not any(name in pair for pair in pairs)]
    if wanted.owners:
        owner_array = _owner_array(path, others, wanted)
        if owner_array is not None:
            train = replace(train, owners=labels(owner_array))
            others.remove(owner_array)
    return Stored(train, test, passed_over("arrays", others))
