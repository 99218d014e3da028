"""Gains in the files of NumPy, MATLAB and HDF5."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.decoding import first_few
from flower_aircomp.channels.gain_files.stored import Stored, chosen, pairs_among

_HDF5, _NPY, _ZIP = b"\x89HDF", b"\x93NUMPY", b"PK"
Found = tuple[Any, str, list[str], bool]
"""An array, its name, the names of all, and whether MATLAB wrote it."""


def read_array(path: Path, variable: str) -> Stored:
    """The format is told by the file's first bytes."""
    with path.open("rb") as file:
        start = file.read(516)
    if start.startswith(_NPY):
        return Stored(np.array(np.load(path, mmap_mode="r")))
    if _HDF5 in (start[:4], start[512:]):
        read = _from_hdf5
    elif start.startswith(_ZIP):
        read = _from_npz
    elif path.suffix.lower() == ".mat" and b"\0" in start:
        read = _from_mat
    else:
        raise SettingError(
            f"{path} is no binary file of NumPy, MATLAB or HDF5. If it is text, as from "
            "save -ascii or from Octave, let its name end in .txt."
        )
    try:
        values, name, names, of_matlab = read(path, variable)
    except SettingError:
        raise
    except Exception as error:  # these libraries raise nearly anything for a damaged file
        raise SettingError(f"{path} cannot be read, so it may be cut short: {error}.") from None
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iufc":
        raise SettingError(
            f"'{name}' in {path} is no full array of numbers. If it is sparse, a struct or a cell "
            f"array, save the matrix by itself, as full({name}) gives it."
        )
    used = [name]
    for real, imaginary in pairs_among(names):
        if name == names[real]:
            used.append(names[imaginary])
            values = values + 1j * read_array(path, used[1]).values.reshape(values.shape)
    others = first_few(one for one in names if one not in used)
    notes = [f"The array is {' + j '.join(used)}."] * bool(names[1:])
    notes += [f"These are passed over: {others}."] * bool(others)
    return Stored(values, [name], of_matlab, notes=notes)


def _check_size(path: Path, shape: tuple[int, ...]) -> None:
    limits.check_limit(math.prod(shape), limits.STORED_GAINS, f"gains in {path}")


def _from_npz(path: Path, variable: str) -> Found:
    with np.load(path) as archive:
        name = chosen(path, archive, variable)
        return archive[name], name, list(archive), False


def _from_mat(path: Path, variable: str) -> Found:
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, _ in whosmat(str(path)) if name[:1] != "_"}
    _check_size(path, shapes[name := chosen(path, shapes, variable)])
    return loadmat(str(path), variable_names=[name])[name], name, list(shapes), True


def _from_hdf5(path: Path, variable: str) -> Found:
    import h5py

    found: dict[str, Any] = {}

    def note(name: str, node: Any) -> None:
        sparse = "MATLAB_sparse" in node.attrs
        inner = name.startswith("#") or "MATLAB_sparse" in node.parent.attrs
        if (sparse or isinstance(node, h5py.Dataset)) and not inner:
            found[name] = node

    with h5py.File(path) as file:
        file.visititems(note)
        node = found[name := chosen(path, found, variable)]
        of_matlab, values = "MATLAB_class" in node.attrs, None
        no_numbers = {"MATLAB_sparse", "MATLAB_empty"} & {*node.attrs}
        if not no_numbers and node.attrs.get("MATLAB_class") not in (b"char", "char"):
            _check_size(path, node.shape)
            values = np.asarray(node[()])
            if values.dtype.names == ("real", "imag"):
                values = values["real"] + 1j * values["imag"]
            values = values.T if of_matlab else values  # it stores its axes in reverse
    return values, name, list(found), of_matlab
