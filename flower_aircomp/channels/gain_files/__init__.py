"""Reading a user's file of gains. The docstring of the channel `File` has the rules."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.saved_arrays.octave_text import is_octave_text
from flower_aircomp.base.text.decoding import reading, words_in
from flower_aircomp.channels.channel import Gains
from flower_aircomp.channels.gain_files.arrays import read_array
from flower_aircomp.channels.gain_files.stored import AXES, StoredGains, axis_named
from flower_aircomp.channels.gain_files.text import read_text

_USUAL_AXES = {1: ("client",), 2: AXES[:2], 4: AXES}
NAME_A_UNIT = "Add unit=amplitude|power|db|loss-db to the channel."
# A name such as H_20dB tells of an SNR, and not of a unit.
_UNIT_IN_A_NAME = re.compile(
    r"(?<![a-z\d])(?<!\d )(dbm?|decibels?|(path)?loss|power|rssi|rsrp|sq|squared)(?![a-z])"
    r"|(\^|\*\*)2"
)
_RATIOS = {"snr", "snrs", "sinr", "sinrs", "cnr", "rsrq", "rss"}
_OF_GAINS = {"h", "gain", "gains", "channel", "channels", "csi", "fading", "rayleigh", "at"}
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
    assumed_axes: tuple[str, ...]
    """Empty if the user or the file named them."""
    notes: list[str]
    warnings: list[str]
    other_files: Sequence[Path]


@functools.lru_cache(maxsize=2)
def read_gains(path: Path, axes: str, unit: str | None, variable: str, _digest: str) -> GainFile:
    """Read a file by the options of the channel `file`. `_digest` only keys the cache."""
    stored = _read_stored(path, axes, unit, variable)
    _check_numbers(path, stored.values, unit)
    warnings = list(stored.warnings)
    if unit is None and stored.values.dtype.kind != "c" and "complex" not in axes:
        warnings += _check_for_a_unit(path, stored)
    if unit == "db" and stored.values.real.min() > 20:
        warnings.append(f"All gains in {path} are above +20 dB. For losses, set unit=loss-db.")

    named = tuple(axes.split("/")) if axes else stored.axes
    if stored.by_client:
        named = _axes_of_cells(path, stored, named)
    values, order = _with_axes(path, stored, named)
    table = _amplitudes(path, values, unit or "amplitude")

    notes = list(stored.notes)
    used = np.flatnonzero(table.any(axis=(0, 1, 3)))
    empty = table.shape[2] - used.size
    if empty:
        notes.append(f"{empty} of its subcarriers are 0 for everyone, so nothing is sent on those.")
    return GainFile(
        table=table[:, :, used],
        subcarriers=used,
        stored_shape=stored.values.shape,
        assumed_axes=() if named or len(order) == 1 else order,
        notes=notes,
        warnings=warnings,
        other_files=stored.other_files,
    )


def _read_stored(path: Path, axes: str, unit: str | None, variable: str) -> StoredGains:
    with reading(path):
        if path.suffix.lower() in (".csv", ".tsv", ".txt") and not is_octave_text(path):
            return read_text(path, variable, has_axes=bool(axes), has_unit=bool(unit))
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


def _check_for_a_unit(path: Path, stored: StoredGains) -> list[str]:
    """Refuse real numbers that are likely no amplitudes, and return warnings if in doubt."""
    low = stored.values.min()
    high = stored.values.max()
    for name in stored.names:
        if _tells_of_a_unit(name):
            raise SettingError(f"{path} has {name!r}, which may be no amplitude. {NAME_A_UNIT}")
    if _tells_of_a_unit(path.stem):
        raise SettingError(f"By its name, {path} may hold no amplitudes. {NAME_A_UNIT}")
    if stored.values.size > 1 and high <= 0 and low < -1:
        raise SettingError(f"The gains in {path} look like decibels. {NAME_A_UNIT}")
    if low >= 20 or (low < -6 and high < -low / 2):
        return [f"{path} is read as amplitudes, but {low:g} to {high:g} may be dB. {NAME_A_UNIT}"]
    return []


def _tells_of_a_unit(name: str) -> bool:
    """Whether a name has a unit in it, or is that of a ratio of powers, as SNR_01 is."""
    spaced = re.sub(r"(?<=[A-Za-z])(dB)|(?<=[a-z])([LP])", r"_\1\2", name).lower()
    words = {word for word in words_in(name.lower()) if not (word.isdecimal() or axis_named(word))}
    is_ratio = bool(words & _RATIOS) and not (words & _OF_GAINS or re.search("[=:]", name))
    return is_ratio or bool(_UNIT_IN_A_NAME.search(spaced))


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


def _with_axes(
    path: Path, stored: StoredGains, named: tuple[str, ...]
) -> tuple[NDArray[Any], tuple[str, ...]]:
    """The values along all of `AXES`, and the names of the file's own axes."""
    values = stored.values
    if stored.has_no_vectors:
        if values.ndim == 2 and 1 in values.shape and len(named) < 2:
            values = values.reshape(-1)
        # MATLAB drops last axes of 1.
        missing = 0
        if named:
            missing = len(named) - values.ndim
        elif values.ndim == 3:
            missing = 1
        values = values.reshape(values.shape + (1,) * missing)
    values, named = _without_single_axes(path, values, named)
    order = named or _USUAL_AXES.get(values.ndim, ())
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
    return values.transpose(list(map(rest.index, AXES))), order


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
        what = f"is {largest:.3g}. {NAME_A_UNIT}" if largest else "is 0."
        raise SettingError(f"The largest amplitude in {path} {what}")
    return table
