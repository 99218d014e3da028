"""The process that every job of a launcher is forked from.

It loads the slow libraries, the kernels and the data once, so that a job starts at once and its
processes share that memory. It opens no gRPC channel and starts no thread, since those do not
survive a fork. It runs none of the app's code, so nothing can leak from one job to the next.
Usage: python -m flower_aircomp.runtimes.local.host SOCKET
"""

import contextlib
import gc
import importlib
import json
import os
import signal
import socket
import sys
from pathlib import Path

from flower_aircomp.base.processes.supervise import supervise
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.local import fork_server, server

# What the apps would each import on first use.
_AHEAD = ("flower_aircomp.recording.recorder", "flwr.clientapp", "grpc._channel")


def main() -> None:
    """Fork a supervisor for each job that arrives, and from it the ServerApp's process."""
    control, loaded = socket.socket(fileno=int(sys.argv[1])), ""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # nobody waits for the supervisors
    gc.disable()  # importing makes little garbage, and many objects to look through
    for module in _AHEAD:
        importlib.import_module(module)
    while ends := socket.recv_fds(control, 1, 2)[1]:
        with socket.socket(fileno=ends[0]) as line, socket.socket(fileno=ends[1]) as secrets:
            with line.makefile("rb") as stream:
                folder, config, logs, workers, data = json.loads(stream.readline())
            app = App(Path(folder))
            fork_server.preload(app, config, fresh=data != loaded, shares=bool(workers))
            loaded = data
            if os.fork():
                continue
            control.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            if child := os.fork():
                status = supervise(child, line.fileno())
                with contextlib.suppress(OSError):
                    line.send(bytes([status]))
                os._exit(0)
            line.close()
            os.setpgid(0, 0)
            gc.enable()
            server.serve(app, config, Path(logs), workers, secrets)
            return
    os._exit(0)  # unloading torch takes a second


if __name__ == "__main__":
    main()
