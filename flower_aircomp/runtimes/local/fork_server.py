"""The process that the workers are forked from, and a worker's life.

Like the host, which it is usually forked from, it runs none of the app's code.
Usage: python -m flower_aircomp.runtimes.local.fork_server SOCKET APP RUN_CONFIG_JSON LOGS
"""

import contextlib
import json
import os
import signal
import socket
import sys
import time
from pathlib import Path
from typing import Any, NoReturn

import psutil

from flower_aircomp.base.numerics.generators import reseed
from flower_aircomp.base.processes.children import exit_quickly, log_output_to
from flower_aircomp.plugin.client import steps as _steps  # noqa: F401  (loaded for the workers)
from flower_aircomp.runtimes import packing
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.clients import ClientApps
from flower_aircomp.runtimes.preloading import preload

_GRACE_SECONDS = 1
"""For idle workers to write out the files that an app has left open."""


def _work(pipe: packing.Pipe, name: str, app: App, config: dict[str, Any], logs: Path) -> None:
    begin_anew(logs / f"{name}.log")
    print(f"{name.replace('-', ' ').capitalize()} runs as process {os.getpid()}.", flush=True)
    apart = name.startswith("worker") and not app.is_reference  # which draws from no global one
    clients = ClientApps(lambda: app.load(app.clientapp), config, apart)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            message = packing.unpack(pipe.receive())
            packing.become(message.metadata.dst_node_id)
            pipe.send(packing.pack(clients.answer(message), ""))
            del message  # it may be large


def begin_anew(log: Path) -> None:
    """Give a forked process a log of its own, and random numbers of its own, as a new one has."""
    log_output_to(log)
    reseed()


def _end(worker: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(worker, signal.SIGKILL)


def serve(control: socket.socket, app: App, config: dict[str, Any], logs: Path) -> NoReturn:
    """Fork a worker for each socket that arrives. End them all when the server's end closes."""
    workers: dict[str, int] = {}
    try:
        while True:
            padded_name, descriptors, *_ = socket.recv_fds(control, packing.NAME_BYTES, 1)
            if not padded_name:
                break
            name = padded_name.decode().strip()
            end = socket.socket(fileno=descriptors[0])
            if name in workers:
                _end(workers[name])
                os.waitpid(workers[name], 0)
            workers[name] = os.fork()
            if not workers[name]:
                try:
                    control.close()
                    end.set_inheritable(False)
                    _work(packing.Pipe(end), name, app, config, logs)
                finally:
                    exit_quickly()
            with contextlib.suppress(OSError):
                os.setpgid(workers[name], 0)  # so that its own children end with it
            end.close()
    finally:
        deadline = time.monotonic() + (0 if app.is_reference else _GRACE_SECONDS)
        for worker in workers.values():
            while (
                psutil.Process(worker).status() != psutil.STATUS_ZOMBIE
                and time.monotonic() < deadline
            ):
                time.sleep(0.005)
            _end(worker)
        for worker in workers.values():
            os.waitpid(worker, 0)
        os._exit(0)  # unloading torch takes a second


if __name__ == "__main__":
    _config = json.loads(sys.argv[3])
    preload(Path(sys.argv[2]), _config)
    serve(
        socket.socket(fileno=int(sys.argv[1])), App(Path(sys.argv[2])), _config, Path(sys.argv[4])
    )
