"""A user's own gains."""

import functools
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.decoding import in_home
from flower_aircomp.base.text.digests import stamp
from flower_aircomp.channels.channel import Gains
from flower_aircomp.channels.gain_files import SKIPPED_AXIS, GainFile, read_gains
from flower_aircomp.channels.gain_files.stored import AXES, axis_named
from flower_aircomp.channels.impaired import Impaired


class File(Impaired):
    """Gains from a file of NumPy, MATLAB, Octave or HDF5, or a table. Rounds repeat at its end."""

    name = "file"

    path: str
    axes: str = ""
    unit: Literal["amplitude", "power", "db", "loss-db"] | None = None
    variable: str = ""

    @field_validator("path", mode="before")
    @classmethod
    def _absolute(cls, path: Any) -> str:
        return str(in_home(path).absolute())

    @field_validator("axes")
    @classmethod
    def _check_axes(cls, axes: str) -> str:
        words = map(clean_key, axes.split("/") if axes else ())
        names = [SKIPPED_AXIS if word in ("-", "1") else axis_named(word) or word for word in words]
        real = [name for name in names if name != SKIPPED_AXIS]
        if not {*real} <= {*AXES, "complex"} or len({*real}) < len(real):
            raise ValueError(
                f"it should be some of {'/'.join(AXES)}/complex, each once, and - for an axis of 1"
            )
        return "/".join(names)

    @field_validator("unit", mode="before")
    @classmethod
    def _clean_unit(cls, unit: Any) -> Any:
        return clean_key(unit) if isinstance(unit, str) else unit

    @functools.cached_property
    def _file(self) -> GainFile:
        path = Path(self.path)
        found = read_gains(path, self.axes, self.unit, self.variable, stamp(path))
        if found.other_files:  # which may have changed while this one has not
            stamps = "".join(map(stamp, (path, *found.other_files)))
            found = read_gains(path, self.axes, self.unit, self.variable, stamps)
        if self.timing_error_ns and found.table.shape[2] == 1:
            raise SettingError(f"timing-error-ns needs several subcarriers, and {path} has one.")
        return found

    @property
    def table(self) -> Gains:
        """The gains, of shape (rounds, clients, subcarriers, antennas). The file is read now."""
        return self._file.table

    @property
    def is_rearranged(self) -> bool:
        """Whether some of the file's numbers are no gains by themselves, or are left out."""
        return self._file.rearranged

    @property
    def is_corrected(self) -> bool:
        """Whether 0.3 may have read other numbers from the file."""
        return self._file.corrected

    @property
    def files(self) -> list[Path]:
        return [Path(self.path), *dict.fromkeys(self._file.other_files)]

    @property
    def client_count(self) -> int:
        return int(self.table.shape[1])

    @functools.cached_property
    def rotates(self) -> bool:
        return bool(self.table.imag.any()) or not self.perfect

    @functools.cached_property
    def floor(self) -> float:
        """So that by default nobody is silent whose gain is not 0, whatever the file's scale."""
        least = np.abs(self.table[self.table != 0]).min() ** 2 * self.weakest * (1 - 1e-12)
        return 0.0 if self.csi_error else float(least)

    def check_clients(self, clients: int) -> None:
        if clients > self.table.shape[1]:
            raise SettingError(
                f"{self.path} has gains for {self.table.shape[1]} clients, but there is one with "
                f"partition-id {clients - 1}. If its shape {self._file.stored_shape} is in another "
                f"order than {self.axes or '/'.join(AXES)}, name that in axes=."
            )

    def gains(self, rng: np.random.Generator, server_round: int, client: int) -> Any:
        self.check_clients(client + 1)
        return self.table[(server_round - 1) % len(self.table), client]

    def delayed(self, subcarriers: int, delays_ns: Any) -> Gains:
        numbers = self._file.subcarriers
        return super().delayed(numbers[-1] + 1, delays_ns)[numbers]

    @functools.cached_property
    def _powers(self) -> Any:
        return (np.abs(self.table) ** 2).mean(axis=(0, 2, 3))

    def mean_gain(self, seed: int, client: int) -> float:
        self.check_clients(client + 1)
        return float(self._powers[client]) * abs(self.loss(seed, client)) ** 2

    def average_power(self, cutoff: float, joint: bool) -> float:
        if self.csi_error:
            raise SettingError("With a csi-error, a file has no known statistics. Use power=peak.")
        with np.errstate(divide="ignore", over="ignore"):
            costs = np.abs(self.table[..., 0]) ** -2.0
        costs = costs.mean(axis=2, keepdims=True) if joint else costs
        most = max(
            np.where(costs / loss <= 1 / cutoff, costs / loss, 0).mean(axis=(0, 2)).max()
            for loss in np.geomspace(self.weakest, 1, 200 if self.path_loss_db else 1)
        )
        return 1 / float(most) if most else np.inf

    def notes_for(self, seed: int, clients: int) -> list[str]:
        sizes = zip(self.table.shape, AXES, strict=True)
        shape = ", ".join(f"{size} {axis}{'s' * (size != 1)}" for size, axis in sizes)
        amplitudes = np.abs(self.table[self.table != 0])
        low, high = 20 * np.log10([amplitudes.min(), amplitudes.max()])
        read = (
            f"{Path(self.path).name} is read as {shape}, with unit={self.unit or 'amplitude'}. Its "
            f"power gains are from {low:z.1f} to {high:z.1f} dB, and "
            f"{max(self.table.shape[1] - clients, 0)} of its clients go unused."
        )
        return [" ".join([read, *self._file.notes])]

    def warnings_for(self, seed: int, clients: int) -> list[str]:
        found, shape = [*self._file.warnings], self._file.stored_shape
        if (
            (order := [*self._file.assumed_axes])
            and self.table.shape[1] != clients > 1
            and clients in shape
        ):
            other = shape.index(clients)
            order[1], order[other] = order[other], order[1]
            found.append(
                f"{self.path} has the shape {shape}, of which {self.table.shape[1]} is taken for "
                f"the clients, although there are {clients}. Name the order with axes=, as in "
                f"axes={'/'.join(order[: len(shape)])}."
            )
        return found + super().warnings_for(seed, clients)
