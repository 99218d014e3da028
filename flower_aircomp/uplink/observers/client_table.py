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
"""A run folder's clients.bin is a sequence of these records, of 25 bytes each, with no header."""
SHARE_ROW = np.dtype(
    [("round", "<u4"), ("client", "<u8"), ("weight-share", "<f4"), ("mean-share", "<f4")]
)
"""Its shares.bin is a sequence of these, of 20 bytes each. Formats 1 to 3 have no such file."""
SHARES = ("weight-share", "mean-share")


def client_table(
    number: int, clients: Iterable[int], result: RoundResult, tells_energy: bool = True
) -> NDArray[Any]:
    """A row for each of the `clients`, which include all who were invited. Others have no gain."""
    rows = {client: row for row, client in enumerate(clients)}
    table = np.zeros(len(rows), CLIENT_ROW)
    table["round"] = number
    table["client"] = np.fromiter(rows, np.uint64)
    table["gain-db"] = np.nan
    for slot in result.slots:
        table["gain-db"][[rows[client] for client in slot.invited]] = slot.gains_db
        heard = [rows[client] for client in slot.powers]
        powers = np.array([power.mean for power in slot.powers.values()], np.float32)
        table["heard"][heard] = True
        table["power"][heard] = powers
        table["energy"][heard] = powers.astype(float) * slot.signal_uses
    if not tells_energy:
        table["power"] = table["energy"] = np.nan
    return table


def share_table(number: int, clients: Iterable[int], result: RoundResult) -> NDArray[Any]:
    """Return each client's share of the round's weight, and of what arrived in its mean."""
    rows = {client: row for row, client in enumerate(clients)}
    weights = np.zeros(len(rows))
    arrived = np.zeros(len(rows))
    for slot in result.decoded:
        heard = slot.heard
        arrived[[rows[client] for client in heard]] = (
            list(heard.values()) if slot.arrived is None else slot.arrived
        )
    for slot in result.slots:
        weights[[rows[client] for client in slot.invited]] = list(slot.invited.values())
    table = np.zeros(len(rows), SHARE_ROW)
    table["round"] = number
    table["client"] = np.fromiter(rows, np.uint64)
    table["weight-share"] = weights / (weights.sum() or 1)
    table["mean-share"] = arrived / (arrived.sum() or 1)
    return table


def in_units(
    cell: object, seed: int, clients: Iterable[int], energy: NDArray[Any]
) -> dict[str, Any]:
    """The further columns that a cell gives."""
    columns = {}
    if isinstance(cell, PathLoss):
        columns["distance-m"] = np.array(
            [cell.place(seed, int(client)).distance_m for client in clients]
        )
    if isinstance(cell, Cell):
        columns["joules"] = cell.costs(0, energy.astype(float))["aircomp-joules"]
    return columns
