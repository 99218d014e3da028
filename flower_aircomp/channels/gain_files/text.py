"""Which columns of a text table are gains, and how its rows and columns make up the axes."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.columns import Column, Role, in_words, judge, shown_name
from flower_aircomp.base.text.decoding import first_few, words_in
from flower_aircomp.channels.gain_files.stored import (
    Columns,
    StoredGains,
    axis_named,
    chosen,
    paired,
)
from flower_aircomp.channels.gain_files.text_table import GainTable, read_table

_QUANTITIES = {"gain", "gains", "distance", "dist", "snr", "phase", "angle", "arg", "abs", "mag"}
_QUANTITIES |= {"magnitude", "amplitude", "delay", "frequency", "freq", "timestamp", "lat", "lon"}
_QUANTITIES |= {"loss", "pathloss", "db", "power", "re", "real", "im", "imag"}
_FAR_ABOVE = 10
_LONG = 10
"""So many rows do not rise by chance."""

Indices = dict[str, NDArray[Any]]
"""By axis, the column that says where on it each row is."""


def read_text(path: Path, variable: str, has_axes: bool, has_unit: bool) -> StoredGains:
    """Read a table with a row a round and a column a client, unless its header says otherwise."""
    table = read_table(path)
    columns = table.columns
    header = [column.name for column in columns]
    has_header = any(header)
    if variable and not has_header:
        raise SettingError(f"{path} has no header, so no column is named {variable!r}.")
    indices, given = _index_columns(path, table)
    for index, column in enumerate(columns):
        if variable and column.name == variable:
            given[index] = Role.FEATURE
    roles = judge(columns, given, of_one_quantity=True)
    gains = _gain_columns(path, columns, roles, variable)
    names = [name for name, _ in gains]
    if has_header and not has_axes:
        _check_names(path, names, variable, bool(indices), Role.IGNORED in roles)
    warnings = [] if variable else _doubts(path, columns, roles, has_unit)
    notes = list(table.notes)
    if variable:
        _, chosen_numbers = gains[0]
        roles = _ignoring_the_unchosen(columns, roles, chosen_numbers)
    elif names != sorted(names, key=header.index):
        notes.append(f"They are taken in the order {first_few(names)}.")

    values = np.column_stack([numbers for _, numbers in gains])
    stored = StoredGains(
        values,
        [*table.titles, *names],
        has_no_vectors=True,
        notes=[in_words(columns, roles, "gains"), *notes],
        warnings=warnings,
    )
    if has_axes or not indices:
        return stored
    axes = tuple(indices)
    if len(gains) > 1 and "client" in axes:
        raise SettingError(
            f"{path} has a row for each client, and gains in {first_few(names)}. Choose one with "
            "variable=NAME, or name the rows and the columns, as in axes=client/round."
        )
    grid = _gridded(path, indices, values)
    if "client" in axes:
        return replace(stored, values=grid[..., 0], axes=axes, has_no_vectors=False)
    return replace(stored, values=grid, axes=(*axes, "client"), has_no_vectors=False)


def _ignoring_the_unchosen(
    columns: list[Column], roles: list[Role], gains: NDArray[Any]
) -> list[Role]:
    """Return the roles, with each column of numbers ignored that is no part of these `gains`."""
    parts = (gains.real, gains.imag, gains)
    new_roles = []
    for column, role in zip(columns, roles, strict=True):
        is_used = any(np.array_equal(np.asarray(column.numbers), part) for part in parts)
        new_roles.append(Role.IGNORED if role is Role.FEATURE and not is_used else role)
    return new_roles


def _index_columns(path: Path, table: GainTable) -> tuple[Indices, dict[int, Role]]:
    """The columns that are named as an axis, and their roles by index."""
    columns = table.columns
    indices: Indices = {}
    roles: dict[int, Role] = {}
    if len(columns) < 2:
        return indices, roles
    for index, column in enumerate(columns):
        axis = axis_named(clean_key(column.name))
        if axis == "round" and column.numbers is None:  # dates, so the rows are taken in order
            roles[index] = Role.IGNORED
        elif axis:
            if axis in indices:
                raise SettingError(f"{path} has two columns that number the {axis}s. Keep one.")
            if column.numbers is None:
                indices[axis] = _ranks([cells[index] for cells in table.cells])
            else:
                indices[axis] = column.numbers.real
            roles[index] = Role.OWNER if axis == "client" else Role.COUNTER
    return indices, roles


def _numbers_in(name: str) -> list[int]:
    return list(map(int, re.findall(r"\d{1,9}", name)))


def _ranks(names: list[str]) -> NDArray[np.intp]:
    """Each name's place among them, in the order of their numbers, and else of their first rows."""
    in_order = sorted(dict.fromkeys(names), key=_numbers_in)
    places = {name: place for place, name in enumerate(in_order)}
    return np.array([places[name] for name in names])


def _gain_columns(path: Path, columns: list[Column], roles: list[Role], variable: str) -> Columns:
    """Return the columns of gains, with complex parts paired and numbered ones in order."""
    gains: Columns = []
    for index, (column, role) in enumerate(zip(columns, roles, strict=True)):
        if role is not Role.FEATURE:
            continue
        if column.numbers is None:
            raise SettingError(f"{path}: the column {shown_name(columns, index)} holds no numbers.")
        if not column.name and any(other.name for other in columns):
            raise SettingError(f"Column {index + 1} of {path} has no name. Save it with no index.")
        unusable = ~np.isfinite(column.numbers) & (column.numbers != -np.inf)
        if unusable.any() and (not variable or column.name == variable):
            raise SettingError(
                f"{path}: the column {shown_name(columns, index)} holds NaN or infinity, in row "
                f"{unusable.argmax() + 1} of its numbers."
            )
        gains.append((column.name, column.numbers))
    if not gains:
        raise SettingError(f"{path} has no column of gains.")
    gains = paired(gains)
    names = [name for name, _ in gains]
    if variable:
        return [gains[names.index(chosen(path, names, variable))]]
    if _are_unlike(names):
        raise SettingError(
            f"The columns of {path} are {first_few(names)}, which are not one for each client. "
            "Remove those that hold no gains, name the one that does with variable=NAME, or pair "
            "them as re0,im0."
        )
    if len({Column(name).stem for name in names}) == 1:
        gains.sort(key=lambda gain: _numbers_in(gain[0]))
    return gains


def _check_names(
    path: Path, names: list[str], variable: str, has_indices: bool, has_ignored: bool
) -> None:
    """Refuse a header under which the rows may as well be the clients."""
    stems = {Column(name).stem for name in names}
    if len(stems) == 1 and axis_named(min(stems)) not in (None, "client"):
        raise SettingError(
            f"The columns of {path} are {first_few(names)}, and so no clients. Name the rows and "
            "the columns, as in axes=client/round."
        )
    numbered = Counter(Column(name).stem for name in names if _numbers_in(name))
    inner = {axis_named(word) for name in names for word in words_in(name)} - {None, "client"}
    has_inner_axis = inner & {"antenna", "subcarrier"} and len(_numbers_in(names[0])) > 1
    if sum(count > 1 for count in numbered.values()) > 1 or has_inner_axis:
        raise SettingError(
            f"The columns of {path} are {first_few(names)}, so a client may have several. Keep its "
            "gains alone, or give a row for each gain, with columns such as round, client and "
            "antenna. If each column is a client, add axes=round/client."
        )
    if len(names) == 1 and has_ignored and not (variable or has_indices):
        raise SettingError(
            f"In {path}, a row may be a client or a round. Add variable={names[0]}, and "
            "axes=client or axes=round."
        )


def _are_unlike(names: list[str]) -> bool:
    """Whether they name different quantities, and not the same one for several clients."""
    stems = Counter(Column(name).stem for name in names)
    if len(stems) == 2 and min(stems.values()) == 1 < max(stems.values()):
        return True
    return len({frozenset(_QUANTITIES.intersection(words_in(name))) for name in names}) > 1


def _doubts(path: Path, columns: list[Column], roles: list[Role], has_unit: bool) -> list[str]:
    """Warn of a column that is read as gains, but rises throughout or dwarfs all others."""
    places = [index for index, role in enumerate(roles) if role is Role.FEATURE]
    sizes = np.abs(np.array([columns[index].numbers for index in places]))
    stems = Counter(columns[index].stem for index in places if columns[index].name)
    if len(places) < 2:
        return []
    for row, index in enumerate(places):
        column = columns[index]
        if stems[column.stem] > 1:
            continue
        others = np.delete(sizes.max(axis=1), row).max()
        name = shown_name(columns, index)
        if sizes.shape[1] > 2 and sizes[row].min() > _FAR_ABOVE * max(others, 0.3):
            doubt = f"Column {name} of {path} is far above all others, as metres or times would be."
            if not has_unit:
                raise SettingError(f"{doubt} Remove it. If it holds gains, add unit=amplitude.")
            return [f"{doubt} It is read as gains."]
        counts_up = sizes.shape[1] > 2 and sizes[row, 0] <= 1 and (np.diff(sizes[row]) == 1).all()
        is_long = sizes.shape[1] >= _LONG and not all(columns[i].rises for i in places)
        if counts_up or (column.rises and is_long):
            return [f"Column {name} of {path} only rises, but is read as gains. Head it: round."]
    return []


def _gridded(path: Path, indices: Indices, values: NDArray[Any]) -> NDArray[Any]:
    """Arrange the rows along an axis for each column of indices. The last axis is the columns."""
    by_axis = [np.unique(column, return_inverse=True) for column in indices.values()]
    shape = [len(labels) for labels, _ in by_axis]
    places = tuple(positions for _, positions in by_axis)
    if math.prod(shape) != len(values) or len(set(zip(*places, strict=True))) != len(values):
        raise SettingError(
            f"{path} should have exactly one row for each {' and '.join(indices)}. Any other "
            "column that numbers its rows must be named round, client, subcarrier or antenna."
        )
    for axis, (labels, _) in zip(indices, by_axis, strict=True):
        if axis == "client" and (labels[0] not in (0, 1) or (np.diff(labels) != 1).any()):
            raise SettingError(f"The clients of {path} should count up from 0 or 1, with no gaps.")
    grid = np.empty((*shape, values.shape[1]), values.dtype)
    grid[places] = values
    return grid
