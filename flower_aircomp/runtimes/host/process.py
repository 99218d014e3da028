"""The host itself. Usage: python -m flower_aircomp.runtimes.host.process SOCKET [MODULE...]"""

import gc
import importlib
import os
import select
import signal
import socket
import sys
from pathlib import Path

gc.disable()  # importing makes little garbage, and many objects to look through

from flower_aircomp.runtimes.host.handle import IDLE_SECONDS  # noqa: E402
from flower_aircomp.runtimes.host.line import Line  # noqa: E402
from flower_aircomp.runtimes.host.order import RunOrder  # noqa: E402
from flower_aircomp.runtimes.inline import process as inline  # noqa: E402
from flower_aircomp.runtimes.local import server as local  # noqa: E402
from flower_aircomp.runtimes.preloading import preload  # noqa: E402

# What the apps would each import on first use.
_AHEAD = ("flower_aircomp.recording.recorder", "flwr.clientapp", "grpc._channel")


def main() -> None:
    """Fork a process for each pair of descriptors that arrives, until the launcher has gone."""
    control = socket.socket(fileno=int(sys.argv[1]))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the launcher waits for the runs
    for module in (*_AHEAD, *sys.argv[2:]):
        importlib.import_module(module)
    loaded_data = ""
    while select.select([control], [], [], IDLE_SECONDS)[0]:
        ends = socket.recv_fds(control, 1, 2)[1]
        if not ends:
            break
        order = next(Line(*ends).messages(), None)
        if order:
            is_inline = order["runtime"] == "inline"
            shares = is_inline or bool(order["workers"])
            preload(Path(order["app"]), order["config"], order["data"] != loaded_data, shares)
            loaded_data = order["data"]
            if not os.fork():
                control.close()
                _play(order, ends)
                return
        for end in ends:
            os.close(end)
    os._exit(0)  # unloading torch takes a second


def _play(order: RunOrder, ends: list[int]) -> None:
    for end in ends:
        os.set_inheritable(end, False)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    gc.enable()
    if order["runtime"] == "inline":
        os.setpgid(0, 0)
        inline.play(Line(*ends), order)
    else:
        local.play(socket.socket(fileno=ends[0]), socket.socket(fileno=ends[1]), order)


if __name__ == "__main__":
    main()
