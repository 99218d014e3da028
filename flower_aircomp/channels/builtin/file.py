"""A user's own gains."""

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import field_validator

from flower_aircomp.base.dialect import Dialect, lines_of
from flower_aircomp.base.digests import stamp
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean
from flower_aircomp.base.text import reading
from flower_aircomp.channels.channel import Gains
from flower_aircomp.channels.impaired import Impaired

_SHAPES = "(clients), (rounds, clients) or (rounds, clients, subcarriers, antennas)"


class File(Impaired):
    """Linear amplitudes from an .npy, .npz, .mat or .csv file. Rounds repeat when they run out."""

    name = "file"

    path: str

    @field_validator("path", mode="before")
    @classmethod
    def _absolute(cls, path: Any) -> str:
        return str(Path(path).expanduser().absolute())

    @functools.cached_property
    def table(self) -> Gains:
        """The gains, of shape (rounds, clients, subcarriers, antennas). The file is read now."""
        table = _read(Path(self.path), stamp(Path(self.path)))
        if self.timing_error_ns and table.shape[2] == 1:
            raise SettingError(
                f"timing-error-ns needs several subcarriers, and {self.path} has one."
            )
        return table

    @property
    def files(self) -> list[Path]:
        return [Path(self.path)]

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
                f"partition-id {clients - 1}. Its shape should be {_SHAPES}."
            )

    def gains(self, rng: np.random.Generator, server_round: int, client: int) -> Any:
        self.check_clients(client + 1)
        return self.table[(server_round - 1) % len(self.table), client]


@functools.lru_cache(maxsize=2)
def _read(path: Path, _stamp: str) -> Gains:
    with reading(path):
        suffix = path.suffix.lower()
        values = _read_text(path) if suffix in (".csv", ".tsv", ".txt") else _read_array(path)
    if suffix not in (".npy", ".npz") and values.ndim == 2 and 1 in values.shape:
        values = values.reshape(-1)  # these formats have no plain lists
    if suffix == ".mat" and values.ndim == 3:
        values = values[..., None]  # MATLAB drops a last axis of 1
    if values.ndim not in (1, 2, 4) or not values.size or values.dtype.kind not in "iufc":
        raise SettingError(
            f"{path} holds {values.dtype} of shape {values.shape}, not numbers of shape {_SHAPES}."
        )
    if not (finite := np.isfinite(values)).all():
        raise SettingError(
            f"{path} holds NaN or infinity, at {np.argwhere(~finite)[0].tolist()}, counted from 0."
        )
    if not values.any():
        raise SettingError(f"All gains in {path} are 0.")
    if values.dtype.kind != "c" and values.size > 1 and values.max() <= 0 and values.min() < -1:
        raise SettingError(f"The gains in {path} look like decibels. Give amplitudes: 10^(dB/20).")
    return (values if values.ndim == 4 else np.atleast_2d(values)[..., None, None]).astype(complex)


def _read_array(path: Path) -> Any:
    if path.suffix.lower() == ".mat":
        from scipy.io import loadmat, matlab

        try:
            arrays = {name: array for name, array in loadmat(str(path)).items() if name[0] != "_"}
        except (NotImplementedError, matlab.MatReadError) as error:
            raise ValueError(f"{error}. In MATLAB, save it with -v7") from None
    elif isinstance(loaded := np.load(path), np.ndarray):
        return loaded
    else:
        with loaded:
            arrays = dict(loaded)
    names = [name for name in arrays if name.lower() in ("gains", "h")] or list(arrays)
    if len(names) != 1:
        raise SettingError(f"{path} holds {', '.join(names) or 'nothing'}. Name one array 'gains'.")
    return arrays[names[0]]


def _read_text(path: Path) -> Any:
    lines = list(lines_of(path))
    text = "\n".join(line for _, line in lines if re.search(r"\d", line))
    separator = next((mark for mark in "\t;," if mark in text), " ")
    if separator == "," and len(lines) > 1 and re.fullmatch(r"(\s*-?\d+,\d+\s*)+", text):
        raise SettingError(f"{path} may have two columns, or decimal commas. Write decimal points.")
    rows: list[list[complex]] = []
    for number, line in lines:
        cells = [clean(cell) for cell in Dialect(separator).cells(line.rstrip(separator + " "))]
        values = list(map(_complex, cells))
        if not rows and not any(value is not None for value in values):
            if not cells[0]:
                raise SettingError(
                    f"The first column of {path} has no name. Save it with no index."
                )
            continue  # a title or a header
        if None in values or (rows and len(values) != len(rows[0])):
            what = (
                f"{cells[values.index(None)]!r} is no number"
                if None in values
                else "its length differs"
            )
            raise SettingError(f"{path}, row {number}: {what}.")
        rows.append([value for value in values if value is not None])
    table = np.array(rows)
    return table if table.imag.any() else table.real


def _complex(cell: str) -> complex | None:
    try:
        return complex(re.sub(r"i(\)?)$", r"j\1", cell.replace(" ", "").replace(",", ".")))
    except ValueError:
        return None
