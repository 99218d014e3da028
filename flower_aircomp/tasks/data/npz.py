"""NumPy's archives."""

import contextlib
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text import reading
from flower_aircomp.tasks.data.pickles import load_plain
from flower_aircomp.tasks.data.tables import Header, Part, Stored, Streamed, pick


def _read_npy_header(stream: IO[bytes]) -> Header:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def open_npz(path: Path) -> Stored:
    """An archive with the keys of Keras's data sets, or with `x` and `y` alone."""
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
        return np.array(
            [value if value is not None and value == value else "" for value in values.tolist()]
        )

    found = pick(path, names, "x_train, y_train, x_test and y_test")
    train, *test = (Part(table(x), labels(y)) for x, y in found)
    return Stored(train, next(iter(test), None))
