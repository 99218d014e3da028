"""What became of each client in a round."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.channels.cell import Cell, PathLoss
from flower_aircomp.channels.slot import Power
from flower_aircomp.uplink.uplink import Uplink

CLIENT_ROW = np.dtype(
    [
        ("round", "<u4"),
        ("client", "<u8"),
        ("heard", "?"),
        ("gain-db", "<f4"),
        ("power", "<f4"),
        ("energy", "<f4"),
    ]
)
"""Run folders store these as they are."""


def client_table(
    number: int, keys: Iterable[int], uplink: Uplink | None, powers: Mapping[int, Power]
) -> NDArray[Any]:
    """A row for each of the `keys`. One that was not invited has no gain."""
    gains = dict(zip(uplink.weights, uplink.gains_db.tolist(), strict=True)) if uplink else {}
    uses, rows = uplink.spec.measured_length if uplink else 0, []
    for key in keys:
        power = float(np.float32(powers[key].mean)) if key in powers else 0.0
        rows.append((number, key, key in powers, gains.get(key, np.nan), power, power * uses))
    return np.array(rows, CLIENT_ROW)


def in_units(cell: object, seed: int, keys: Iterable[int], energy: NDArray[Any]) -> dict[str, Any]:
    """The further columns that a cell gives."""
    columns = {}
    if isinstance(cell, PathLoss):
        columns["distance-m"] = np.array([cell.place(seed, int(key)).distance_m for key in keys])
    if isinstance(cell, Cell):
        columns["joules"] = cell.costs(0, energy.astype(float))["aircomp-joules"]
    return columns
