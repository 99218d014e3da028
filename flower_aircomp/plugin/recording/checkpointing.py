"""When a run writes its checkpoint, and what goes into it beside the strategy's state."""

import time
from collections.abc import Mapping
from typing import Any

from flwr.app import ArrayRecord
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.numerics import generators
from flower_aircomp.plugin.recording import checkpoint
from flower_aircomp.store.folder import RunFolder

_WORK_PER_SAVE = 19
"""Between two checkpoints, a run works for at least so many times as long as the first took.

So they take a twentieth of its time, which leaves as much again for the one at its end."""
_BYTES_A_SECOND = 2e8
"""A slow disk's speed, from which the time of the first checkpoint is estimated."""


class Checkpoints:
    """Saves and restores all the state of one call of a strategy's `start`.

    `records` are the server's own Flower records by name, which the app may change in place. The
    grids of our own runtimes have a `clients_form`, `save_clients` and `load_clients`. Flower's
    cannot reach the state of its clients. `clients_carry` tells whether the mod keeps some there.
    """

    def __init__(
        self,
        folder: RunFolder,
        strategy: Strategy,
        grid: Grid,
        records: Mapping[str, Any],
        clients_carry: bool,
    ) -> None:
        self._folder = folder
        self._strategy = strategy
        self._grid: Any = grid
        self._records = records
        self._clients_carry = clients_carry
        self._clients_form: str = getattr(grid, "clients_form", "")
        self._next_save = 0.0

    def restore(self, initial_arrays: ArrayRecord) -> tuple[int, ArrayRecord]:
        """Return the number of rounds that are done, and the model after them."""
        done = 0
        arrays = initial_arrays
        if self._folder.checkpoint_file.exists():
            saved = checkpoint.restore(self._folder.checkpoint_file, self._strategy)
            self._restore_clients(saved)
            self._restore_server(saved.server)
            done = saved.round
            arrays = saved.arrays
        self._folder.keep_rounds(done)
        copies = 1 + self._clients_carry * len(list(self._grid.get_node_ids()))
        size = copies * sum(len(array.data) for array in arrays.values())
        self._next_save = time.monotonic() + _WORK_PER_SAVE * size / _BYTES_A_SECOND
        return done, arrays

    def _restore_clients(self, saved: checkpoint.Checkpoint) -> None:
        if saved.clients_form and saved.clients_form == self._clients_form:
            self._grid.load_clients(saved.clients)
        elif self._clients_carry:
            raise AirCompError(
                f"{self._folder.checkpoint_file} lacks the state of these clients. Remove it to "
                "run again from the first round."
            )

    def _restore_server(self, saved: Mapping[str, Any]) -> None:
        generators.set_states(saved.get("generators", {}))
        for name, stored in saved.get("records", {}).items():
            self._records[name].clear()
            self._records[name].update(stored)

    @property
    def is_due(self) -> bool:
        """Whether the run has worked for long enough since the last checkpoint."""
        return time.monotonic() >= self._next_save

    def save(self, number: int, arrays: ArrayRecord) -> None:
        """Write the state after a round. If a client cannot give its own, the last one stays."""
        began = time.monotonic()
        clients = self._grid.save_clients() if self._clients_form else {}
        if clients is not None:
            server = {"generators": generators.get_states(), "records": dict(self._records)}
            state = checkpoint.Checkpoint(number, arrays, server, self._clients_form, clients)
            self._folder.sync()
            checkpoint.save(self._folder.checkpoint_file, state, self._strategy)
        ended = time.monotonic()
        self._next_save = ended + _WORK_PER_SAVE * (ended - began)
