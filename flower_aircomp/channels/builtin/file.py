"""A user's own gains."""

import functools
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.digests import content_digest
from flower_aircomp.base.text.names import in_home
from flower_aircomp.channels.channel import Gains
from flower_aircomp.channels.gain_files import SKIPPED_AXIS, GainFile, read_gains
from flower_aircomp.channels.gain_files.stored import AXES, axis_named
from flower_aircomp.channels.imperfect import ImperfectChannel


class File(ImperfectChannel):
    """Gains from a file of NumPy, MATLAB, Octave or HDF5, or a table. Rounds repeat at its end.

    The gains are not normalized. A client's index is its `partition-id`, and only the server reads
    the file. Every run prints how the file was read.

    Parameters
    ----------
    path : str
        A .npy or .npz file, one of MATLAB (7.3 too), Octave or HDF5, or a table in a .csv, .tsv,
        .txt, .xlsx or .parquet file.
    axes : str, optional
        The order of the axes, with / between them: some of round, client, subcarrier, antenna, and
        complex for an axis of real and imaginary parts. Axes of length 1 can all be left out, or
        each be marked with -. It is required if more than one axis is longer than 1, unless a
        table's header names the axes. A plain list of gains is the clients'.
    unit : {"amplitude", "power", "db", "loss-db"}, optional
        What real numbers are: |h|, |h|^2, the power gain in dB, or the loss in dB. It is required
        for those. Complex numbers are amplitudes.
    variable : str, optional
        The array or the column. By default the only array, or the one named gains or h.
    spacing_khz, path_loss_db, threshold, power
        See `FadingChannel`.
    csi_error, phase_error_deg, timing_error_ns
        The errors of estimate, phase and timing; see `FadingChannel`.

    Notes
    -----
    Columns named round, client (or user, src, mac), subcarrier and antenna (or rx) number a table's
    rows. Columns named as in ue0,ue1 are one for each client, with a row for each round. Any other
    table needs `axes`, which names its rows and then its columns.
    Columns of gains are taken in the order of the numbers in their names. A pair of columns or
    arrays such as re0,im0, or H_re and H_im, is one complex gain.

    - A column that counts, is named as a time, a place or a mean, or holds text is passed over. So
      are rows of units or totals. A column that may be a count or gains is refused.
    - A first row of 0, 1, 2 and so on is a header. Above fractions, 1, 2, 3 is one too.
    - A log of packets is refused, unless it has exactly one row for each round and client.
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
    ...     channel = File(path=f"{folder}/gains.npy", unit="power", axes="round/client")
    ...     table = channel.table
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
                f"partition-id {clients - 1}. Check that axes= names the axes of its shape "
                f"{self._file.stored_shape} in the right order."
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

    def warnings_for(self, seed: int, clients: int) -> list[RunWarning]:
        return self._file.warnings + super().warnings_for(seed, clients)
