"""Rounds with no training, on the local runtime."""

import contextlib
import itertools
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil
from flwr.app import ArrayRecord, ConfigRecord, Message, RecordDict
from flwr.serverapp.strategy import Strategy

from flower_aircomp.base.processes.forking import prepare
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.host import HOST
from flower_aircomp.runtimes.local.grid import LocalGrid

TENSOR = 500_000


@contextlib.contextmanager
def idle_clients(count: int) -> Iterator[LocalGrid]:
    """Clients that serve stock FedAvg and the plugin alike."""
    app, config = App(Path(__file__).with_name("app")), {"num-clients": count, "code": "none"}
    server = HOST.address(app) or ""
    prepare(server, "flower_aircomp.runtimes.preloading:preload", app.folder, config, "", False)
    with (
        tempfile.TemporaryDirectory() as logs,
        LocalGrid(app, config, Path(logs), None, server) as grid,
    ):
        yield grid


def is_emulator(process: psutil.Process) -> bool:
    """Whether a process of ours is an emulator, which alone listens on a port."""
    return any(line.status == psutil.CONN_LISTEN for line in process.net_connections("tcp"))


def process_ids(grid: LocalGrid) -> dict[str, int]:
    """Of one client, of the emulator that this process started, and of this process."""
    (reply,) = grid.send_and_receive([Message(RecordDict(), grid.get_node_ids()[0], "query")])
    return {
        "client": int(str(reply.content.config_records["about"]["pid"])),
        "emulator": next(filter(is_emulator, psutil.Process().children())).pid,
        "server": os.getpid(),
    }


def resident(pid: int, field: str = "VmRSS") -> int:
    """A process's resident bytes now, or with VmHWM at their peak."""
    return 1024 * int(re.findall(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


def rounds_of(strategy: Strategy, grid: LocalGrid, parameters: int) -> Callable[[], None]:
    """A function that plays the next round, with a float32 model."""
    model = ArrayRecord([np.ones(min(TENSOR, parameters), np.float32)] * -(-parameters // TENSOR))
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
