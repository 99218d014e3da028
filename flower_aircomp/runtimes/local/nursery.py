"""The process that the workers are forked from, and a worker's life.

Like the host, which it is usually forked from, it runs none of the app's code.
Usage: python -m flower_aircomp.runtimes.local.nursery SOCKET APP RUN_CONFIG_JSON LOGS
"""

import contextlib
import gc
import json
import os
import signal
import socket
import sys
import traceback
from pathlib import Path
from typing import Any, NoReturn

from flwr.app import Context, Error, Message, RecordDict
from flwr.common.constant import ErrorCode

from flower_aircomp.plugin.client import steps as _steps  # noqa: F401  (loaded for the workers)
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.local import wire
from flower_aircomp.uplink.warmup import warm_round


def _answer(app: App, message: Message, context: Context) -> Message:
    try:
        reply = app.load(app.clientapp)(message, context)
        if not isinstance(reply, Message):
            raise TypeError(f"the ClientApp returned {type(reply).__name__}, not a Message")
    except Exception as error:
        traceback.print_exc()
        reason = f"{type(error).__name__}: {error}"
        return Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, reason), reply_to=message)
    return reply


def _work(pipe: wire.Pipe, name: str, app: App, config: dict[str, Any], logs: Path) -> None:
    begin_anew(logs / f"{name}.log")
    print(f"{name.replace('-', ' ').capitalize()} runs as process {os.getpid()}.", flush=True)
    contexts: dict[int, Context] = {}
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            packed = pipe.receive()
            wire.become(node := packed[0]["dst_node_id"])
            if node not in contexts:
                own = {
                    "partition-id": node - wire.FIRST_NODE,
                    "num-partitions": config["num-clients"],
                }
                contexts[node] = Context(wire.RUN_ID, node, own, RecordDict(), dict(config))
            message = wire.unpack(packed)
            del packed  # it may be large
            pipe.send(wire.pack(_answer(app, message, contexts[node]), ""))
            del message


def begin_anew(log: Path) -> None:
    """Give a forked process a log of its own, and random numbers of its own, as a new one has."""
    with log.open("ab") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    reseed()


def reseed() -> None:
    """Forked processes would all draw the same numbers."""
    sys.modules["numpy"].random.seed()
    if torch := sys.modules.get("torch"):
        torch.default_generator.seed()


def _end(worker: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(worker, signal.SIGKILL)


def preload(app: App, config: dict[str, Any], fresh: bool = False, shares: bool = False) -> None:
    """Load what all clients need; see `App.preload`."""
    # A failure here is the app's to meet, in a worker, where it is reported.
    with contextlib.suppress(ImportError, ValueError):
        app.preload(config, fresh, shares)
    with contextlib.suppress(ValueError):
        code, compression = config.get("code", "balanced"), config.get("compression", "none")
        warm_round(str(code), config["num-clients"], str(compression))
    gc.freeze()  # or each collection would write to the shared pages, and so copy them


def serve(control: socket.socket, app: App, config: dict[str, Any], logs: Path) -> NoReturn:
    """Fork a worker for each socket that arrives. End them all when the server's end closes."""
    workers: dict[str, int] = {}
    try:
        while (request := socket.recv_fds(control, wire.NAME_BYTES, 1))[0]:
            name, end = request[0].decode().strip(), socket.socket(fileno=request[1][0])
            if name in workers:
                _end(workers[name])
                os.waitpid(workers[name], 0)
            workers[name] = os.fork()
            if not workers[name]:
                try:
                    control.close()
                    end.set_inheritable(False)
                    _work(wire.Pipe(end), name, app, config, logs)
                finally:
                    os._exit(0)
            with contextlib.suppress(OSError):
                os.setpgid(workers[name], 0)  # so that its own children end with it
            end.close()
    finally:
        for worker in workers.values():
            _end(worker)
        for worker in workers.values():
            os.waitpid(worker, 0)
        os._exit(0)  # unloading torch takes a second


if __name__ == "__main__":
    _app, _config = App(Path(sys.argv[2])), json.loads(sys.argv[3])
    preload(_app, _config)
    serve(socket.socket(fileno=int(sys.argv[1])), _app, _config, Path(sys.argv[4]))
