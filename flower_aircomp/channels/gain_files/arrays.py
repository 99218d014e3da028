"""Gains in the files of NumPy, MATLAB, Octave and HDF5."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.names import first_few
from flower_aircomp.channels.gain_files.stored import USUAL_NAMES, StoredGains, chosen, pairs_among
from flower_aircomp.readers.arrays import open_arrays
from flower_aircomp.readers.arrays.saved import Saved

_NPY = b"\x93NUMPY"


def read_array(path: Path, variable: str) -> StoredGains:
    """The array that `variable` names, or the only one that could be meant."""
    with path.open("rb") as file:
        if file.read(len(_NPY)) == _NPY:
            return StoredGains(np.array(np.load(path, mmap_mode="r")))
    with open_arrays(path) as arrays:
        used = _chosen_parts(path, arrays, variable)
        parts = [arrays[name].numbers(f"'{name}' in {path}") for name in used]
    values = _stacked(path, parts[0])
    if len(parts) > 1:
        imaginary = _stacked(path, parts[1])
        values = values + 1j * _shaped_like(path, used, values, imaginary)
    others = first_few(name for name in arrays if name not in used)
    notes = [f"The array is {' + j '.join(used)}."] if len(arrays) > 1 else []
    if others:
        notes.append(f"These are passed over: {others}.")
    return StoredGains(
        values,
        has_no_vectors=arrays[used[0]].of_matlab,
        notes=notes,
        by_client=isinstance(parts[0], list),
        other_files=[file for name in used for file in arrays[name].other_files],
    )


def _chosen_parts(path: Path, arrays: Mapping[str, Saved], variable: str) -> list[str]:
    """The name of the gains, or those of their real and imaginary parts."""
    if variable not in arrays:
        variable = variable.removesuffix("/value")  # where Octave's HDF5 has an array's numbers
    # Of two names for one array, the one that is asked for or usual stands.
    ranked = sorted(arrays, key=lambda name: name.lower() not in (variable.lower(), *USUAL_NAMES))
    by_identity: dict[object, str] = {}
    for name in ranked:
        by_identity.setdefault(arrays[name].identity or name, name)
    names = [name for name in arrays if name in by_identity.values() or name == variable]
    pairs = {names[real]: names[imaginary] for real, imaginary in pairs_among(names)}
    candidates = [name for name in names if variable or name not in pairs.values()]
    name = chosen(path, candidates, variable)
    return [name, pairs[name]] if name in pairs else [name]


def _stacked(path: Path, values: NDArray[Any] | list[NDArray[Any]]) -> NDArray[Any]:
    """An array as it is, or the matrices of a cell array along a new first axis."""
    if not isinstance(values, list):
        return values
    matrices = [cell.reshape(-1) if cell.size == max(cell.shape) else cell for cell in values]
    for number, matrix in enumerate(matrices, 1):
        if matrix.shape != matrices[0].shape:
            raise SettingError(
                f"In {path}, cell {number} has the shape {values[number - 1].shape}, and the first "
                f"has {values[0].shape}. All clients need gains of one shape."
            )
    return np.stack(matrices)


def _shaped_like(
    path: Path, names: list[str], real: NDArray[Any], imaginary: NDArray[Any]
) -> NDArray[Any]:
    if np.squeeze(real).shape != np.squeeze(imaginary).shape:
        raise SettingError(
            f"In {path}, {names[0]} has the shape {real.shape} and {names[1]} has "
            f"{imaginary.shape}. As the parts of complex gains, they need one shape."
        )
    return imaginary.reshape(real.shape)
