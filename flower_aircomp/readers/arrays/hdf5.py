"""Arrays in HDF5: plain ones, those of MATLAB's -v7.3, and those of Octave's -hdf5."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.readers.arrays.saved import Saved, as_cells, check_size

_OF_OCTAVE = "OCTAVE_NEW_FORMAT"
_OF_MATLAB = "MATLAB_class"


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[dict[str, Saved]]:
    """Open the arrays by their paths in the file. Links are followed."""
    import h5py

    with h5py.File(path) as file:
        yield dict(_arrays_in(path, file, "", {file.id}))


def _arrays_in(path: Path, group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Saved]]:
    import h5py

    for name in group:
        if name.startswith("#"):  # MATLAB's store of the members of cell arrays
            continue
        link = group.get(name, getlink=True)
        node = group.get(name)
        if node is None:
            yield prefix + name, Saved(functools.partial(_refuse_link, path, prefix + name, link))
        elif isinstance(node, h5py.Dataset) or {"MATLAB_sparse", _OF_OCTAVE} & set(node.attrs):
            others: list[Path] = []
            load = functools.partial(_values, path, node, others)
            of_octave = _OF_OCTAVE in node.attrs
            of_matlab = of_octave or _OF_MATLAB in node.attrs
            yield prefix + name, Saved(load, of_matlab, others, node.id)
        elif isinstance(node, h5py.Group) and node.id not in seen:
            yield from _arrays_in(path, node, f"{prefix}{name}/", seen | {node.id})


def _refuse_link(path: Path, name: str, link: Any) -> None:
    target = f"{link.path} in {link.filename}" if hasattr(link, "filename") else link.path
    raise SettingError(f"'{name}' in {path} is a link to {target}, which is missing.")


def _values(path: Path, node: Any, others: list[Path]) -> Any:
    """Read a node's array, or None if it holds no numbers. Other files read go into `others`."""
    if _OF_OCTAVE in node.attrs:
        return _of_octave(path, node, others)
    kind = np.asarray(node.attrs.get(_OF_MATLAB, "")).astype(str).item()
    if kind == "char" or {"MATLAB_sparse", "MATLAB_empty"} & set(node.attrs):
        return None
    check_size(path, node.shape)
    others += [file for file in _sources(path, node) if file.resolve() != path.resolve()]
    values = np.asarray(node[()])
    if kind == "cell":
        members = [_values(path, node.file[reference], others) for reference in values.flat]
        return as_cells(members, values.shape[::-1])
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    return values.T if kind else values  # MATLAB stores its axes in reverse


def _of_octave(path: Path, group: Any, others: list[Path]) -> Any:
    kind = np.asarray(group["type"][()]).astype(str).item()
    value = group["value"]
    if kind == "cell":
        names = sorted((name for name in value if name != "dims"), key=lambda n: int(n[1:]))
        members = [_values(path, value[name], others) for name in names]
        return as_cells(members, value["dims"][()][::-1].tolist())
    is_full = kind.endswith(("matrix", "scalar")) and not kind.startswith(("sparse", "null"))
    if not is_full or "OCTAVE_EMPTY_MATRIX" in value.attrs or "diagonal" in kind:
        return None
    return np.atleast_2d(_values(path, value, others).T)


def _sources(path: Path, node: Any) -> Iterator[Path]:
    """Yield the files that hold an array's values. HDF5 would give zeros for a missing part."""
    import h5py

    holder = Path(node.file.filename)
    yield holder
    for source in node.virtual_sources() if node.is_virtual else ():
        name = Path(source.file_name)
        places = [holder] if source.file_name == "." else [holder.parent / name, name]
        places.append(holder.parent / name.name)
        source_file = next((file for file in places if file.is_file()), None)
        if source_file:
            with h5py.File(source_file) as other:
                is_there = source.dset_name in other
        if not (source_file and is_there):
            raise SettingError(
                f"'{node.name}' in {path} is a virtual array, and its source {source.dset_name} in "
                f"{source.file_name} is missing."
            )
        yield source_file
