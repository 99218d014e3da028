"""How the rows and the columns of a table make up the axes of its gains."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.names import first_few
from flower_aircomp.channels.gain_files.stored import StoredGains, axis_named
from flower_aircomp.channels.gain_files.table_columns import GainColumns, numbers_in, stem_of
from flower_aircomp.readers.tables import read_table
from flower_aircomp.readers.tables.columns import FEWEST_ROWS, Column, columns_of

_ROW_NAMES = ("id", "index", "idx", "no")


def read_gain_table(path: Path, variable: str, axes: tuple[str, ...]) -> StoredGains:
    """Read a table. Its header, or else `axes`, must say what its rows and its columns are."""
    table = read_table(path, lambda name: bool(axis_named(name)) or name in _ROW_NAMES)
    columns = [column for column in columns_of(table) if not column.is_blank]
    indices = _index_columns(path, columns)
    found = GainColumns(path, columns, table.index, list(indices.values()), variable)
    if not any(column.name for column in columns):
        _refuse_a_header_of_numbers(path, found.values)
    names = first_few(found.shown)
    stored = StoredGains(
        found.values, has_no_vectors=True, notes=[*found.notes, *table.attrs["notes"]]
    )
    if indices and (len(found.names) == 1 or _agree(tuple(indices), axes)):
        grid = _gridded(path, indices, found.values)
        if len(found.names) == 1:
            return _of_a_long_table(path, replace(stored, values=grid[..., 0]), indices, axes)
        across = [axis for axis in axes if axis not in indices] or _axis_across(found.names)
        if len(across) != 1 or across[0] in indices:
            example = [*indices, "round" if "client" in indices else "client"]
            raise SettingError(
                f"{path} has a row for each {' and '.join(indices)}, and numbers in {names}. "
                "Choose the one with the gains, as in variable=NAME. If all of them hold gains, "
                f"name the axis along them last, as in axes={'/'.join(example)}."
            )
        return replace(stored, values=grid, axes=(*indices, *across), has_no_vectors=False)
    if axes:
        return stored
    across = _axis_across(found.names)
    if len(found.names) == 1:
        if found.has_others and len(table) > 1:
            raise SettingError(
                f"In {path}, a row may be a client or a round. Add axes=client or axes=round. "
                "But if each client has several rows, give the names round and client to the "
                "columns that tell them apart."
            )
        return stored
    if across == ["client"] and not found.has_frequencies:
        return replace(stored, axes=("round", "client"), has_no_vectors=False)
    if len(table) == 1 and not across and not found.have_several_numbers:
        return stored
    column = across[0] if across else "client"
    row = "subcarrier" if found.has_frequencies else "round"
    if column != "client":
        row = "client"
    raise SettingError(
        f"{path} has gains of the shape {found.values.shape}, in the columns {names}. Say what "
        f"its rows and its columns are. If each row is one {row} and each column one "
        f"{column}, add axes={row}/{column}. If a client has several columns for one round, "
        "give each gain a row, with columns such as round, client and antenna."
    )


def _agree(indices: tuple[str, ...], axes: tuple[str, ...]) -> bool:
    """Whether `axes` leaves the rows the meaning that the columns of `indices` give them.

    A first cell such as client may also name the columns beside it, and then `axes` decides.
    """
    if indices in (("round",), ("client",)):
        return axes[:1] in ((), indices)
    return not axes or set(indices) <= set(axes)


def _of_a_long_table(
    path: Path, stored: StoredGains, indices: dict[str, Column], axes: tuple[str, ...]
) -> StoredGains:
    """Name the axes of a table that has one gain in each row."""
    lengths = zip(indices, stored.values.shape, strict=True)
    long_axes = [axis for axis, length in lengths if length > 1]
    if len(axes) == 1 and len(indices) == 1:
        return replace(stored, axes=axes, has_no_vectors=False)
    if axes and not set(long_axes) <= set(axes):
        raise SettingError(
            f"{path} has a row for each {' and '.join(indices)}, which axes={'/'.join(axes)} "
            "contradicts. Leave out axes."
        )
    return replace(stored, axes=tuple(indices), has_no_vectors=False)


def _axis_across(names: list[str]) -> list[str]:
    """Return the axis for which all columns are named, as ue0 and ue1 are, if there is one."""
    axes = {axis_named(stem_of(name)) for name in names}
    return [axis for axis in axes if axis and len(axes) == 1]


def _index_columns(path: Path, columns: list[Column]) -> dict[str, Column]:
    """Return the columns that are named as an axis, by that axis."""
    indices: dict[str, Column] = {}
    for column in columns if len(columns) > 1 else ():
        axis = axis_named(clean_key(column.name))
        if column.is_unnamed and column.is_word.all():  # as with the rows ue2, ue0 and ue1
            axis = next(iter(_axis_across(list(column.values))), None)
        # Rounds that are dates are taken in the order of their rows.
        if not axis or (axis == "round" and column.is_word.all()):
            continue
        if axis in indices:
            raise SettingError(f"{path} has two columns that number the {axis}s. Keep one.")
        if column.is_empty.any():
            raise SettingError(
                f"In {path}, the column {column.shown} has an empty or a merged cell. Give it a "
                "value in each row."
            )
        indices[axis] = column
    return indices


def _places(column: Column) -> NDArray[Any]:
    """Return a column's numbers. Names are ordered by their numbers, and else as they come."""
    if column.values.dtype != object:
        return column.values.real.astype(float)
    names = list(map(str, column.values))
    in_order = sorted(dict.fromkeys(names), key=numbers_in)
    places = {name: place for place, name in enumerate(in_order)}
    return np.array([places[name] for name in names])


def _gridded(path: Path, indices: dict[str, Column], values: NDArray[Any]) -> NDArray[Any]:
    """Arrange the rows along an axis for each column of indices. The last axis is the columns."""
    by_axis = [np.unique(_places(column), return_inverse=True) for column in indices.values()]
    shape = [len(labels) for labels, _ in by_axis]
    places = tuple(positions for _, positions in by_axis)
    is_full = math.prod(shape) == len(values)
    if not is_full or len(np.unique(np.ravel_multi_index(places, shape))) != len(values):
        raise SettingError(
            f"{path} should have exactly one row for each {' and '.join(indices)}. Any other "
            "column that numbers its rows must be named round, client, subcarrier or antenna. A "
            "log of packets must first be brought to one gain for each round and client."
        )
    for axis, (labels, _) in zip(indices, by_axis, strict=True):
        if axis == "client" and (labels[0] not in (0, 1) or (np.diff(labels) != 1).any()):
            raise SettingError(f"The clients of {path} should count up from 0 or 1, with no gaps.")
    grid = np.empty((*shape, values.shape[1]), values.dtype)
    grid[places] = values
    return grid


def _refuse_a_header_of_numbers(path: Path, values: NDArray[Any]) -> None:
    """Refuse a first row that looks like a header of numbers, such as each client's distance."""
    if len(values) < 3 or values.shape[1] < 2 or (values[0].real % 1).any():
        return
    is_far_above = values[0].real.min() > 5 * max(np.abs(values[1:]).max(), 1)
    rises = values.shape[1] > 2 and (np.diff(values[0].real) > 0).all()
    is_alone = len(values) >= FEWEST_ROWS and (values[1:].real % 1).any(axis=1).all()
    if is_far_above or (rises and is_alone):
        raise SettingError(
            f"In {path}, the whole numbers of the first row differ from all others, as those of "
            "a header would. Head the columns with words, as in ue0,ue1."
        )
