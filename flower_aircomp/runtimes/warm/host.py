"""The process that a SuperNode's ClientApps are forked from.

It opens no gRPC channel, starts no thread and runs none of an app's code, so each message still
meets a fresh app. Usage: python -m flower_aircomp.runtimes.warm.host SOCKET_PATH
"""

import atexit
import contextlib
import gc
import importlib
import marshal
import os
import signal
import socket
import sys
from pathlib import Path

from flwr.supernode.cli import flwr_clientapp

from flower_aircomp.base.numerics.generators import reseed
from flower_aircomp.base.processes.children import exit_quickly
from flower_aircomp.uplink.warmup import warm_round

_AHEAD = ("flower_aircomp.plugin.client.steps", "flower_aircomp.tasks.task", "grpc._channel")


def _become_clientapp(line: socket.socket) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for number, stream in enumerate(socket.recv_fds(line, 1, 2)[1], 1):
        os.dup2(stream, number)
    arguments, env, folder = marshal.load(line.makefile("rb"))
    os.environ.clear()
    os.environ.update(env)
    os.chdir(folder)
    sys.argv = ["flwr-clientapp", *arguments]
    reseed()
    gc.enable()
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    atexit.register(exit_quickly)  # after the app's own handlers
    flwr_clientapp()


def main() -> None:
    """Fork for each relay that connects."""
    address = Path(sys.argv[1])
    listener = socket.socket(socket.AF_UNIX)
    # The path may be too long for a socket, and its name alone is not.
    os.chdir(address.parent)
    gc.disable()
    for module in _AHEAD:
        importlib.import_module(module)
    warm_round("balanced", 1, "none")
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener.bind(address.name)
    listener.listen(1024)
    while True:
        with contextlib.closing(listener.accept()[0]) as line:
            if not os.fork():
                listener.close()
                _become_clientapp(line)


if __name__ == "__main__":
    main()
