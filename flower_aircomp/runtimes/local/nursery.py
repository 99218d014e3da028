"""The process that the workers are forked from, and a worker's life.

It imports the slow libraries once, so that workers start at once and share their memory. It opens
no gRPC channel, starts no thread and runs none of the app's code: those do not survive a fork.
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
from typing import Any

from flwr.app import Context, Error, Message, RecordDict
from flwr.common.constant import ErrorCode

from flower_aircomp.plugin.client import steps as _steps  # noqa: F401  (loaded for the workers)
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.local import wire
from flower_aircomp.uplink.warmup import warm_client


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


def _work(pipe: wire.Pipe, partition: int, app: App, config: dict[str, Any], logs: Path) -> None:
    with (logs / f"client-{partition}.log").open("ab") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    print(f"Client {partition} runs as process {os.getpid()}.", flush=True)
    node = wire.FIRST_NODE + partition
    wire.become(node)
    _reseed_global_generators()
    node_config: Any = {"partition-id": partition, "num-partitions": config["num-clients"]}
    context = Context(wire.RUN_ID, node, node_config, RecordDict(), config)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            pipe.send(wire.pack(_answer(app, wire.unpack(pipe.receive()), context), ""))


def _reseed_global_generators() -> None:
    """Forked workers would all draw the same numbers, which separate processes do not."""
    sys.modules["numpy"].random.seed()
    if torch := sys.modules.get("torch"):
        torch.default_generator.seed()


def _end(worker: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(worker, signal.SIGKILL)


def main() -> None:
    """Fork a worker for each socket that arrives. End them all when the server's end closes."""
    control = socket.socket(fileno=int(sys.argv[1]))
    app, config, logs = App(Path(sys.argv[2])), json.loads(sys.argv[3]), Path(sys.argv[4])
    # A failure here is the app's to meet, in a worker, where it is reported.
    with contextlib.suppress(ImportError, ValueError):
        app.preload(config)
    with contextlib.suppress(ValueError):
        warm_client(str(config.get("code", "balanced")), config["num-clients"])
    gc.freeze()  # or each collection would write to the shared pages, and so copy them

    workers: dict[int, int] = {}
    try:
        while (request := socket.recv_fds(control, 4, 1))[0]:
            partition, end = int.from_bytes(request[0]), socket.socket(fileno=request[1][0])
            if partition in workers:
                _end(workers[partition])
                os.waitpid(workers[partition], 0)
            workers[partition] = os.fork()
            if not workers[partition]:
                try:
                    control.close()
                    end.set_inheritable(False)
                    _work(wire.Pipe(end), partition, app, config, logs)
                finally:
                    os._exit(0)
            with contextlib.suppress(OSError):
                os.setpgid(workers[partition], 0)  # so that its own children end with it
            end.close()
    finally:
        for worker in workers.values():
            _end(worker)
        for worker in workers.values():
            os.waitpid(worker, 0)
    os._exit(0)  # unloading torch takes a second


if __name__ == "__main__":
    main()
