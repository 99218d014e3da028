"""A local run's first two processes: its supervisor, and its ServerApp."""

import contextlib
import gc
import json
import os
import socket
import traceback
from pathlib import Path
from typing import Any

from flwr.app import Context, RecordDict
from flwr.common.logger import update_console_handler

from flower_aircomp.base.processes.supervise import supervise
from flower_aircomp.base.user_code.sources import read_sources
from flower_aircomp.runtimes import entry, packing
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.host.order import RunOrder, take_on_surroundings
from flower_aircomp.runtimes.job import fail
from flower_aircomp.runtimes.local import fork_server
from flower_aircomp.runtimes.local.grid import WorkerGrid


def play(line: socket.socket, secrets: socket.socket, order: RunOrder) -> None:
    """Become the supervisor of this order's run, which lasts for as long as `line` is open."""
    child = os.fork()
    if child:
        secrets.close()
        status = supervise(child, line.fileno())
        with contextlib.suppress(OSError):
            line.send(bytes([status]))
        os._exit(0)
    line.close()
    os.setpgid(0, 0)
    take_on_surroundings(order)
    logs = Path(order["folder"]) / "logs"
    _serve(App(Path(order["app"])), order["config"], logs, order["workers"], secrets)


def _serve(
    app: App, config: dict[str, Any], logs: Path, workers: int | None, secrets: socket.socket
) -> None:
    """Run the ServerApp in this process, just forked. Its own variables arrive on `secrets`."""
    fork_server.begin_anew(logs / "server.log")
    update_console_handler(colored=False, timestamps=True)
    print(f"The ServerApp runs as process {os.getpid()}.", flush=True)
    read_sources()
    control, theirs = socket.socketpair()
    child = os.fork()  # before the token is here, which clients must not have
    if not child:
        control.close()
        secrets.close()
        os.setpgid(0, 0)
        fork_server.serve(theirs, app, config, logs)
    theirs.close()
    with secrets, secrets.makefile("rb") as stream:
        os.environ.update(json.loads(stream.readline() or "{}"))
    try:
        with WorkerGrid(
            config["num-clients"], workers, control, lambda: os.waitpid(child, 0)
        ) as grid:
            context = Context(packing.RUN_ID, packing.SERVER_NODE, {}, RecordDict(), config)
            entry.serve(lambda: app.load(app.serverapp), grid, context)
    except Exception as error:
        traceback.print_exc()
        fail(entry.cause_of(error))
    if app.is_reference:  # it has no exit handlers to run, and unloading torch takes a second
        os._exit(0)
    gc.freeze()
