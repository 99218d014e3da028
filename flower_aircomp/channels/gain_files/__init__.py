"""Reading a user's file of gains. The docstring of the channel `File` has the rules."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.radio import GainsLikeLosses
from flower_aircomp.channels.channel import Gains
from flower_aircomp.channels.gain_files.arrays import read_array
from flower_aircomp.channels.gain_files.stored import AXES, StoredGains
from flower_aircomp.channels.gain_files.table import read_gain_table
from flower_aircomp.readers.arrays.octave_text import is_octave_text
from flower_aircomp.readers.files import reading
from flower_aircomp.readers.tables import table_suffix

_LEAST_LOSS_DB = 20
SKIPPED_AXIS = "-"
"""Stands in `axes` for one of length 1."""


@dataclass(frozen=True)
class GainFile:
    """What a file holds, and how it was understood."""

    table: Gains
    """Amplitudes, of shape (rounds, clients, subcarriers, antennas)."""
    subcarriers: NDArray[np.intp]
    """Their numbers in the file. One that is 0 for everyone is left out."""
    stored_shape: tuple[int, ...]
    notes: list[str]
    warnings: list[RunWarning]
    other_files: Sequence[Path]


@functools.lru_cache(maxsize=2)
def read_gains(path: Path, axes: str, unit: str | None, variable: str, _digest: str) -> GainFile:
    """Read a file by the options of the channel `file`. `_digest` only keys the cache."""
    named = tuple(axes.split("/")) if axes else ()
    stored = _read_stored(path, named, variable)
    _check_numbers(path, stored.values, unit)
    named = stored.axes or named
    if stored.by_client:
        named = _axes_of_cells(path, stored, named)
    needs_a_unit = not unit and stored.values.dtype.kind != "c" and "complex" not in named
    unit_advice = _ask_for_the_unit(path, stored.values) if needs_a_unit else ""
    values = _with_axes(path, stored, named or _only_axis(path, stored, unit_advice))
    if needs_a_unit:
        raise SettingError(unit_advice)
    table = _amplitudes(path, values, unit or "amplitude")
    warnings: list[RunWarning] = []
    if unit == "db" and stored.values.real.min() > _LEAST_LOSS_DB:
        warnings.append(GainsLikeLosses(str(path)))

    notes = list(stored.notes)
    used = np.flatnonzero(table.any(axis=(0, 1, 3)))
    empty = table.shape[2] - used.size
    if empty:
        notes.append(f"{empty} of its subcarriers are 0 for everyone, so nothing is sent on those.")
    return GainFile(
        table=table[:, :, used],
        subcarriers=used,
        stored_shape=stored.values.shape,
        notes=notes,
        warnings=warnings,
        other_files=stored.other_files,
    )


def _read_stored(path: Path, axes: tuple[str, ...], variable: str) -> StoredGains:
    with reading(path):
        if table_suffix(path.name) and not is_octave_text(path):
            return read_gain_table(path, variable, axes)
        return read_array(path, variable)


def _check_numbers(path: Path, values: NDArray[Any], unit: str | None) -> None:
    if not values.size or values.dtype.kind not in "iufc":
        raise SettingError(f"{path} holds {values.dtype} of shape {values.shape}, not numbers.")
    usable = np.isfinite(values)
    if unit == "db":
        usable = usable | (values == -np.inf)  # which is a gain of 0
    if not usable.all():
        place = np.argwhere(~usable)[0].tolist()
        raise SettingError(f"{path} holds NaN or infinity, at {place}, counted from 0.")


def _ask_for_the_unit(path: Path, values: NDArray[Any]) -> str:
    return (
        f"{path} holds real numbers from {values.min():.4g} to {values.max():.4g}, which may be "
        "amplitudes |h|, powers |h|^2, or decibels. Add unit=amplitude, unit=power, unit=db or "
        "unit=loss-db to the channel."
    )


def _only_axis(path: Path, stored: StoredGains, further_advice: str) -> tuple[str, ...]:
    """Name the axis of a list of gains, which are the clients'. Any other array needs `axes`."""
    shape = stored.values.shape
    long_axes = [place for place, length in enumerate(shape) if length > 1]
    if not long_axes or (len(long_axes) == 1 and (len(shape) <= 2 or long_axes == [1])):
        return ("client",)
    likely = "/".join(AXES[: len(shape) if len(shape) <= len(AXES) else len(long_axes)])
    raise SettingError(
        f"{path} holds an array of the shape {shape}. Say what its axes are, as in axes={likely}. "
        f"They can be {', '.join(AXES)} and complex, in any order. {further_advice}".strip()
    )


def _axes_of_cells(path: Path, stored: StoredGains, named: tuple[str, ...]) -> tuple[str, ...]:
    """Name a cell array's axes. Its cells are the clients, unless `named` makes them rounds."""
    if "client" in named[1:] and len(named) == stored.values.ndim and stored.values.ndim > 2:
        if named[0] == "round":
            return named
        raise SettingError(
            f"The cells of {path} are its first axis, so axes should begin with client or round."
        )
    inner = tuple(axis for axis in named if axis != "client")
    if not inner and stored.values.ndim > 2:
        raise SettingError(
            f"Each cell of {path} has the shape {stored.values.shape[1:]}. Name the axes, as in "
            "axes=client/subcarrier/antenna, or for a cell a round axes=round/client/antenna."
        )
    return ("client", *(inner or ("round",)))


def _without_single_axes(
    path: Path, values: NDArray[Any], named: tuple[str, ...]
) -> tuple[NDArray[Any], tuple[str, ...]]:
    """Leave out the axes of length 1 that `axes` marks, or else all, if it names fewer."""
    if len(named) == values.ndim:
        skipped = tuple(index for index, axis in enumerate(named) if axis == SKIPPED_AXIS)
        if any(values.shape[index] > 1 for index in skipped):
            raise SettingError(
                f"{path} has the shape {values.shape}, so axes={'/'.join(named)} leaves out an "
                "axis that is longer than 1. Name it, or save one slice of it."
            )
        return values.squeeze(skipped), tuple(axis for axis in named if axis != SKIPPED_AXIS)
    if named and SKIPPED_AXIS not in named and len(named) == values.squeeze().ndim:
        return values.squeeze(), named
    return values, named


def _with_axes(path: Path, stored: StoredGains, named: tuple[str, ...]) -> NDArray[Any]:
    """Return the values along all of `AXES`."""
    values = stored.values
    if len(named) == 1 and values.size == max(values.shape, default=1):
        values = values.reshape(-1)
    elif stored.has_no_vectors:  # MATLAB drops last axes of 1
        values = values.reshape(values.shape + (1,) * (len(named) - values.ndim))
    values, order = _without_single_axes(path, values, named)
    if len(order) != values.ndim or not order or SKIPPED_AXIS in order:
        raise SettingError(
            f"{path} holds an array of shape {stored.values.shape}. Name each of its axes, or "
            f"each that is longer than 1, from {', '.join(AXES)} and complex, as in "
            "axes=round/antenna/client."
        )
    rest = [axis for axis in order if axis != "complex"]
    if "complex" in order:
        parts = np.moveaxis(values, order.index("complex"), 0)
        if len(parts) != 2:
            raise SettingError(f"In {path}, the axis complex has {len(parts)} parts, not 2.")
        values = parts[0] + 1j * parts[1]
    rest += [axis for axis in AXES if axis not in rest]
    values = np.reshape(values, (*np.shape(values), 1, 1, 1, 1)[:4])
    return values.transpose(list(map(rest.index, AXES)))


def _amplitudes(path: Path, values: NDArray[Any], unit: str) -> Gains:
    if unit != "amplitude" and (values.imag.any() or (unit == "power" and values.min() < 0)):
        raise SettingError(f"{path} holds complex or negative numbers, so not unit={unit}.")
    with np.errstate(all="ignore"):
        if unit != "amplitude":
            real = values.real.astype(float)
            sign = -1 if unit == "loss-db" else 1
            values = np.sqrt(real) if unit == "power" else 10 ** (sign * real / 20)
        table = values.astype(complex)
        largest = np.abs(table).max()
    if not 1e-30 < largest < 1e30:
        what = f"is {largest:.3g}. Is unit={unit} right?" if largest else "is 0."
        raise SettingError(f"The largest amplitude in {path} {what}")
    return table
