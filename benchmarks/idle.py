"""Rounds with no training, on the local runtime."""

import contextlib
import itertools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord
from flwr.serverapp.strategy import Strategy

from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.local.grid import LocalGrid

TENSOR = 500_000


@contextlib.contextmanager
def idle_clients(count: int) -> Iterator[LocalGrid]:
    """Clients that serve stock FedAvg and the plugin alike."""
    app, config = App(Path(__file__).with_name("app")), {"num-clients": count, "code": "none"}
    with tempfile.TemporaryDirectory() as logs, LocalGrid(app, config, Path(logs)) as grid:
        yield grid


def rounds_of(strategy: Strategy, grid: LocalGrid, parameters: int) -> Callable[[], None]:
    """A function that plays the next round, with a float32 model."""
    model = ArrayRecord([np.ones(TENSOR, np.float32)] * (parameters // TENSOR))
    numbers = itertools.count(1)

    def play() -> None:
        nonlocal model
        number = next(numbers)
        replies = grid.send_and_receive(
            strategy.configure_train(number, model, ConfigRecord(), grid)
        )
        if any(reply.has_error() for reply in replies):
            raise AssertionError("A client failed.")
        arrays, metrics = strategy.aggregate_train(number, replies)
        if arrays is None or (metrics and metrics["aircomp-heard"] != len(replies)):
            raise AssertionError("Not every client was heard.")
        model = arrays

    return play
