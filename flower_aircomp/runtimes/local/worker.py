"""A worker: the process in which one client of a local run, or several, answer their messages."""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base.processes.connection import Connection
from flower_aircomp.base.processes.logs import NOWHERE, log_output_to
from flower_aircomp.base.user_code.sources import read_sources
from flower_aircomp.runtimes import packing
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.clients import ClientApps


@dataclass(frozen=True)
class Assignment:
    """The run that a worker serves from now on. The stem of its `log` is the worker's name."""

    app: App
    config: dict[str, Any]
    log: Path
    has_several_clients: bool


def work(server: Connection) -> None:
    """Take an `Assignment`, and answer messages. None ends the assignment, and is answered too."""
    read_sources()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            message = server.receive()
            if isinstance(message, Assignment):
                clients = _clients_of(message)
            elif message is None:
                log_output_to(NOWHERE)
                server.send(None)
            else:
                message = packing.unpack(message)
                packing.become(message.metadata.dst_node_id)
                server.send(packing.pack(clients.answer(message), ""))
            del message  # it may be large


def _clients_of(assignment: Assignment) -> ClientApps:
    log_output_to(assignment.log)
    name = assignment.log.stem.replace("-", " ").capitalize()
    print(f"{name} runs as process {os.getpid()}.", flush=True)
    app = assignment.app
    apart = assignment.has_several_clients and not app.is_reference  # it uses no global generator
    return ClientApps(lambda: app.load(app.clientapp), assignment.config, apart)
