"""A user's own gains."""

import functools
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.decoding import in_home
from flower_aircomp.base.text.digests import content_digest
from flower_aircomp.channels.channel import Gains
from flower_aircomp.channels.gain_files import SKIPPED_AXIS, GainFile, read_gains
from flower_aircomp.channels.gain_files.stored import AXES, axis_named
from flower_aircomp.channels.impaired import Impaired


class File(Impaired):
    """Gains from a file of NumPy, MATLAB, Octave or HDF5, or a table. Rounds repeat at its end.

    The gains are not normalized. A client's index is its `partition-id`, and only the server reads
    the file. Every run prints how the file was read.

    Parameters
    ----------
    path : str
        A .npy or .npz file, one of MATLAB (7.3 too), Octave or HDF5, or a .csv, .tsv or .txt table.
    axes : str, optional
        The order of the axes, with / between them: some of round, client, subcarrier, antenna, and
        complex for an axis of real and imaginary parts. By default one axis is the clients, two are
        round/client, and four are round/client/subcarrier/antenna. Axes of length 1 can all be left
        out, or each be marked with -.
    unit : {"amplitude", "power", "db", "loss-db"}, optional
        By default the numbers are real or complex amplitudes. It is required where the values, or
        the name of a column, an array or the file, suggest another unit, as RSSI or SNR_01 do.
    variable : str, optional
        The array or the column. By default the only array, or the one named gains or h.
    spacing_khz, path_loss_db, threshold, power
        See `FadingChannel`.
    csi_error, phase_error_deg, timing_error_ns
        The errors of estimate, phase and timing; see `FadingChannel`.

    Notes
    -----
    A table has a row for each round, and a column for each client, in the order of the numbers in
    their names. Columns such as round, client or user, subcarrier and antenna number the rows
    instead. A pair of columns or arrays such as re0,im0, or H_re and H_im, is one complex gain.

    - A column that counts or rises in whole numbers, is named as a time or a place, or holds text
      is passed over. So are rows of units or totals.
    - A first row of exactly 0, 1, 2 and so on is a header. Among fractions, 1, 2, 3 is one too.
    - A column far above all others is refused, unless `unit` is given.
    - Several columns for each client, as in d1,d2,h1,h2, are refused, unless `axes=round/client`
      says that each is a client.
    - An array of MATLAB or Octave has the shape that they show. A single row or column is the
      clients, also in text.
    - Each entry of a cell array is a client. A vector in it is the rounds, and a matrix needs
      `axes`, as in client/subcarrier/antenna. For an entry a round, begin `axes` with round.
    - A link or a virtual array in HDF5 is followed, and refused if its source is missing.
    - A subcarrier that is 0 for everyone carries nothing, and counts for no channel uses.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/gains.npy", [[1.0, 0.25], [0.5, 4.0]])
    ...     table = File(path=f"{folder}/gains.npy", unit="power").table
    >>> table.shape, table[0, :, 0, 0].real.tolist()
    ((2, 2, 1, 1), [1.0, 0.5])
    """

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
        if not axes:
            return ""
        words = map(clean_key, axes.split("/"))
        names = [SKIPPED_AXIS if word in ("-", "1") else axis_named(word) or word for word in words]
        kept = [name for name in names if name != SKIPPED_AXIS]
        if not set(kept) <= {*AXES, "complex"} or len(set(kept)) < len(kept):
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
        file = read_gains(path, self.axes, self.unit, self.variable, content_digest(path))
        if file.other_files:  # which may have changed while this one has not
            digests = "".join(map(content_digest, (path, *file.other_files)))
            file = read_gains(path, self.axes, self.unit, self.variable, digests)
        if self.timing_error_ns and file.table.shape[2] == 1:
            raise SettingError(f"timing-error-ns needs several subcarriers, and {path} has one.")
        return file

    @property
    def table(self) -> Gains:
        """The gains, of shape (rounds, clients, subcarriers, antennas). The file is read now."""
        return self._file.table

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
        """The least power gain above 0, so that by default nobody is silent at any scale."""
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
        if joint:
            costs = costs.mean(axis=2, keepdims=True)

        def highest_mean_cost(loss: float) -> Any:
            spent = np.where(costs / loss <= 1 / cutoff, costs / loss, 0)
            return spent.mean(axis=(0, 2)).max()

        losses = np.geomspace(self.weakest, 1, 200 if self.path_loss_db else 1)
        most = max(map(highest_mean_cost, losses))
        return 1 / float(most) if most else np.inf

    def notes_for(self, seed: int, clients: int) -> list[str]:
        sizes = zip(self.table.shape, AXES, strict=True)
        shape = ", ".join(f"1 {axis}" if size == 1 else f"{size} {axis}s" for size, axis in sizes)
        amplitudes = np.abs(self.table[self.table != 0])
        low, high = 20 * np.log10([amplitudes.min(), amplitudes.max()])
        summary = (
            f"{Path(self.path).name} is read as {shape}, with unit={self.unit or 'amplitude'}. Its "
            f"power gains are from {low:z.1f} to {high:z.1f} dB, and "
            f"{max(self.table.shape[1] - clients, 0)} of its clients go unused."
        )
        return [" ".join([summary, *self._file.notes])]

    def warnings_for(self, seed: int, clients: int) -> list[str]:
        warnings = list(self._file.warnings)
        shape = self._file.stored_shape
        order = list(self._file.assumed_axes)
        another_axis_fits = clients > 1 and clients != self.table.shape[1] and clients in shape
        if order and another_axis_fits:
            fitting = shape.index(clients)
            order[1], order[fitting] = order[fitting], order[1]
            warnings.append(
                f"{self.path} has the shape {shape}, of which {self.table.shape[1]} is taken for "
                f"the clients, although there are {clients}. Name the order with axes=, as in "
                f"axes={'/'.join(order[: len(shape)])}."
            )
        return warnings + super().warnings_for(seed, clients)
