"""The named arrays in a file of NumPy, MATLAB, Octave or HDF5."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.readers.arrays.hdf5 import open_hdf5
from flower_aircomp.readers.arrays.octave_text import is_octave_text, read_octave_text
from flower_aircomp.readers.arrays.saved import Saved, check_size

_HDF5 = b"\x89HDF"
_ZIP = b"PK"


@contextlib.contextmanager
def open_arrays(path: Path) -> Iterator[dict[str, Saved]]:
    """Open a file's arrays by name. Its first bytes tell the format, and reading is lazy."""
    with path.open("rb") as file:
        start = file.read(516)
    try:
        if _HDF5 in (start[:4], start[512:]):
            with open_hdf5(path) as arrays:
                yield arrays
        elif start.startswith(_ZIP):
            with np.load(path) as archive:
                yield {name: Saved(functools.partial(archive.get, name)) for name in archive}
        elif start.startswith(b"Octave-1-"):
            raise SettingError(f"{path} is in Octave's own binary format. Save it with -v7.")
        elif is_octave_text(path):
            yield read_octave_text(path)
        elif path.suffix.lower() == ".mat" and b"\0" in start:
            yield _of_matlab(path)
        else:
            raise SettingError(
                f"{path} is no file of NumPy, MATLAB, Octave or HDF5. If it is text, as from "
                "save -ascii, let its name end in .txt."
            )
    except SettingError:
        raise
    except Exception as error:  # these libraries raise nearly anything for a damaged file
        raise SettingError(f"{path} cannot be read, so it may be cut short: {error}.") from None


def _of_matlab(path: Path) -> dict[str, Saved]:
    from scipy.io import loadmat, whosmat

    def saved(name: str, shape: tuple[int, ...]) -> Saved:
        def load() -> object:
            check_size(path, shape)
            return loadmat(str(path), variable_names=[name])[name]

        return Saved(load, of_matlab=True)

    return {name: saved(name, shape) for name, shape, _ in whosmat(str(path)) if name[:1] != "_"}
