"""What became of each client in a round."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.channels.cell import Cell, PathLoss
from flower_aircomp.uplink.result import RoundResult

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
    number: int, keys: Iterable[int], result: RoundResult, tells_energy: bool = True
) -> NDArray[Any]:
    """A row for each of the `keys`. One that was not invited has no gain."""
    invited = {}
    for slot in result.slots:
        for client, gain_db in zip(slot.invited, slot.gains_db.tolist(), strict=True):
            is_heard = client in slot.powers
            power = float(np.float32(slot.powers[client].mean)) if is_heard else 0.0
            invited[client] = is_heard, gain_db, power, power * slot.signal_uses
    uninvited = False, np.nan, 0, 0
    table = np.array([(number, key, *invited.get(key, uninvited)) for key in keys], CLIENT_ROW)
    if not tells_energy:
        table["power"] = table["energy"] = np.nan
    return table


def in_units(cell: object, seed: int, keys: Iterable[int], energy: NDArray[Any]) -> dict[str, Any]:
    """The further columns that a cell gives."""
    columns = {}
    if isinstance(cell, PathLoss):
        columns["distance-m"] = np.array([cell.place(seed, int(key)).distance_m for key in keys])
    if isinstance(cell, Cell):
        columns["joules"] = cell.costs(0, energy.astype(float))["aircomp-joules"]
    return columns
