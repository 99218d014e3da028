"""Gains in a text table, whose header may name its columns."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean, clean_key
from flower_aircomp.base.text.decoding import first_few, words_in
from flower_aircomp.base.text.dialect import Dialect, lines_of
from flower_aircomp.channels.gain_files.stored import Columns, Stored, axis_named, chosen, paired

_ROW_NAMES = ("", "id", "index", "idx", "no", "unnamed:-0")
_UNIT = re.compile(r"|-|[(\[].*|dbm?|m?s|linear", re.IGNORECASE)
_QUANTITIES = {"gain", "gains", "distance", "dist", "snr", "phase", "angle", "arg", "abs", "mag"}
_QUANTITIES |= {"magnitude", "amplitude", "delay", "frequency", "freq", "timestamp", "lat", "lon"}
_QUANTITIES |= {"loss", "pathloss", "db", "power", "re", "real", "im", "imag"}


def read_text(path: Path, variable: str, has_axes: bool) -> Stored:
    """A row a round and a column a client, unless columns such as `client` say otherwise."""
    titles, header, table = _read_table(path)
    notes = [f"Its header is {first_few(header)}."] * bool(header)
    if not header:
        if variable:
            raise SettingError(f"{path} has no header, so no column is named {variable!r}.")
        first = table[:, 0]
        counts = min(table.shape) > 1 and len(first) > 2 and (np.diff(first) == 1).all()
        doubt = f"The first column of {path} counts up, but is read as gains. Head it: round."
        return Stored(table, titles, True, warnings=[doubt] * bool(counts and first[0] in (0, 1)))
    columns, indices = list(zip(header, table.T, strict=True)), dict[str, NDArray[Any]]()
    while columns[1:] and _numbers_the_rows(columns):
        notes.append(f"The column {columns.pop(0)[0]!r} numbers the rows.")
    if not columns[0][0]:
        raise SettingError(f"The first column of {path} has no name. Save it with no index.")
    for name, column in columns:
        if (axis := axis_named(clean_key(name))) and columns[1:]:
            if axis in indices:
                raise SettingError(f"{path} has two columns that number the {axis}s. Keep one.")
            indices[axis] = column.real
    columns = paired([one for one in columns if not indices or not axis_named(clean_key(one[0]))])
    if (names := [name for name, _ in columns]) and len({*map(_stem, names)}) == 1:
        if not has_axes and axis_named(_stem(names[0])) not in (None, "client"):
            raise SettingError(
                f"The columns of {path} are {first_few(names)}, and so no clients. Name the rows "
                "and the columns, as in axes=client/round."
            )
        columns.sort(key=lambda one: list(map(int, re.findall(r"\d{1,9}", one[0]))))
    in_order, names = names == [name for name, _ in columns], [name for name, _ in columns]
    if variable:
        columns = [columns[names.index(chosen(path, names, variable))]]
    elif not names or _are_unlike(names):
        raise SettingError(
            f"The columns of {path} are {first_few(header)}, which are not one for each client. "
            "Name that of the gains with variable=NAME, or pair them as re0,im0."
        )
    names, values = [*titles, *dict(columns)], np.column_stack([own for _, own in columns])
    if has_axes or not indices:
        rearranged = len(columns) < len(header) or header[0].isdecimal() or not in_order
        return Stored(values, names, True, notes=notes, rearranged=rearranged)
    axes = tuple(indices)
    if columns[1:] and "client" in axes:
        raise SettingError(
            f"{path} has a row for each client, and several columns of gains. Choose one with "
            "variable=NAME, or name the rows and the columns, as in axes=client/round."
        )
    grid = _gridded(path, indices, values)
    grid, axes = (grid[..., 0], axes) if "client" in axes else (grid, (*axes, "client"))
    return Stored(grid, names, axes=axes, notes=notes, rearranged=True)


def _stem(name: str) -> str:
    return "-".join(word for word in words_in(name) if not word.isdecimal())


def _numbers_the_rows(columns: Columns) -> bool:
    """Whether the first one does: by its name, or since it rises evenly and is unlike the next."""
    (name, values), (other, _) = columns[:2]
    steps = np.diff(values.real)
    if axis_named(clean_key(name)) or not (steps > 0).all():
        return False
    even = steps.size > 1 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    return clean_key(name) in _ROW_NAMES or bool(even and _stem(name) != _stem(other))


def _are_unlike(names: list[str]) -> bool:
    """Whether they name different quantities, and not the same one for several clients."""
    stems = list(map(_stem, names))
    if len(names) > 2 and len({*stems[1:]}) == 1 < len({*stems}):
        return True
    return len({frozenset(_QUANTITIES.intersection(words_in(name))) for name in names}) > 1


def _gridded(path: Path, indices: dict[str, NDArray[Any]], values: NDArray[Any]) -> NDArray[Any]:
    """An axis for each column of indices, in their rising order, and one for the other columns."""
    found = [np.unique(column, return_inverse=True) for column in indices.values()]
    shape, places = [len(own) for own, _ in found], tuple(which for _, which in found)
    if math.prod(shape) != len(values) or len(set(zip(*places, strict=True))) != len(values):
        raise SettingError(f"{path} should have exactly one row for each {' and '.join(indices)}.")
    for axis, (own, _) in zip(indices, found, strict=True):
        if axis == "client" and (own[0] not in (0, 1) or (np.diff(own) != 1).any()):
            raise SettingError(f"The clients of {path} should count up from 0 or 1, with no gaps.")
    grid = np.empty((*shape, values.shape[1]), values.dtype)
    grid[places] = values
    return grid


def _read_table(path: Path) -> tuple[list[str], list[str], NDArray[Any]]:
    """The lines of a title, the header, and the numbers."""
    lines = list(lines_of(path))
    every = [line for _, line in lines]
    numeric = [line for line in every if not re.search(r"[^\W\d_eEijJ]|^\s*#", line)]
    separator = next(
        (mark for mark in "\t;|," if any(mark in line for line in numeric or every)), " "
    )
    plain = numeric and all(re.fullmatch(r"-?\d+(,\d+)?", line.strip()) for line in numeric)
    named = any("," in line for line in every[: len(every) - len(numeric)][-1:])
    fractions = any(re.search(r"\.\d|[eij]", line) for line in numeric)
    if separator == "," and lines[1:] and plain and not named:
        raise SettingError(f"{path} may have two columns, or decimal commas. Write decimal points.")
    above: list[str] = []
    rows: list[list[complex | None]] = []
    for number, line in lines:
        cells = [cell.strip() for cell in Dialect(separator).cells(line.rstrip(separator + " "))]
        values = list(map(_complex, cells))
        if not rows and (
            _is_heading(cells, len(lines) > 1 and not above, fractions) or line.startswith("#")
        ):
            above.append(line.strip("# "))
            continue
        if None in values:
            raise SettingError(f"{path}, row {number}: {cells[values.index(None)]!r} is no number.")
        if rows and len(values) != len(rows[0]):
            raise SettingError(f"{path}, row {number}: its length differs.")
        rows.append(values)
    if not rows or not rows[0]:
        raise SettingError(f"{path} has no rows of numbers.")
    table = np.array(rows, complex)
    full = len(Dialect(separator).cells(lines[len(above)][1]))
    titles, header = _header(path, above, separator, table.shape[1], full)
    return titles, header, table if table.imag.any() else table.real


def _header(
    path: Path, above: list[str], separator: str, width: int, with_empty: int
) -> tuple[list[str], list[str]]:
    """The other lines, and the header's names. It is the last line, unless units follow it."""

    def names(line: str) -> list[str]:
        cells = [line] if width == 1 else Dialect(separator).cells(line.rstrip(separator))
        # R quotes its names, and leaves out the cell above those of the rows.
        return [""] * (line[:1] == '"' and len(cells) == width - 1) + [c.strip() for c in cells]

    if not above:
        return [], []
    *_, before, last = [[], *map(names, above)]
    units = len({*last}) < len(last) or all(map(_UNIT.fullmatch, last))
    at = len(above) - 1 - (units and len(before) == width > 1)
    if width < len(header := names(above[at])) <= with_empty:
        raise SettingError(f"{path}: the column {header[-1]!r} is empty. Fill it, or remove it.")
    return (above[:at] + above[at + 1 :], header) if len(header) == width else (above, [])


def _is_heading(cells: list[str], may_count: bool, among_fractions: bool) -> bool:
    """Words; or the numbers that pandas heads columns with, perhaps after the index's name."""
    first, *others = map(clean_key, cells or [""])
    numbers = [first, *others][not first :]
    for start in (0, 1) if among_fractions and others else (0,):
        if numbers and numbers == list(map(str, range(start, start + len(numbers)))):
            return may_count
    return bool(axis_named(first) or first in _ROW_NAMES[1:]) or {*map(_complex, cells)} <= {None}


def _complex(cell: str) -> complex | None:
    text = re.sub(r" ?([+-]) ?", r"\1", " ".join(clean(cell).split())).replace("+-", "-")
    if "_" in text or text in ("i", "j"):
        return None
    try:
        return complex(re.sub(r"\*?i(\)?)$", r"j\1", text.replace(",", ".")))
    except ValueError:
        return None
