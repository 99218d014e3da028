"""The warm process that inline runs are forked from. Usage: python -m THIS_MODULE SOCKET [MODULE]

It loads libraries, kernels and the reference app's data. It runs none of a user's code and starts
no thread, so every run begins from the same clean state.
"""

import contextlib
import gc
import importlib
import os
import select
import signal
import socket
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

IDLE_SECONDS = 300
"""After so long with no new run it ends, and frees its memory."""


def main() -> None:
    """Fork a process for each pair of pipes that arrives, until the launcher has gone."""
    control = socket.socket(fileno=int(sys.argv[1]))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the launcher waits for the runs
    gc.disable()  # importing makes little garbage, and many objects to look through
    from flower_aircomp.runtimes.inline import process
    from flower_aircomp.runtimes.inline.line import Line

    for module in ("flower_aircomp.recording.recorder", "flwr.clientapp", *sys.argv[2:]):
        importlib.import_module(module)
    loaded_data = ""
    while select.select([control], [], [], IDLE_SECONDS)[0]:
        pipes = socket.recv_fds(control, 1, 2)[1]
        if not pipes:
            break
        line = Line(*pipes)
        for order in line.messages():
            with contextlib.suppress(Exception):  # the run meets that again, and reports it
                _preload(order, fresh=order["data"] != loaded_data)
            loaded_data = order["data"]
            gc.freeze()  # or each collection would write to the shared pages, and so copy them
            if not os.fork():
                control.close()
                for pipe in pipes:
                    os.set_inheritable(pipe, False)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                os.setpgid(0, 0)
                gc.enable()
                process.play(line, order)
                return
            break
        line.close_incoming()
        line.close_outgoing()
    os._exit(0)  # unloading torch takes a second


def _preload(order: Mapping[str, Any], fresh: bool) -> None:
    from flower_aircomp.base.registry import REGISTRIES
    from flower_aircomp.plugin.server.settings import AirSettings
    from flower_aircomp.runtimes.app import App
    from flower_aircomp.uplink.warmup import warm_round

    config = order["config"]
    App(Path(order["app"])).preload(config, fresh, shares=True)
    given = AirSettings.given_in(config)
    specs = {"code": given.get("code", "balanced"), "compression": given.get("compression", "none")}
    registries = [registry for registry in REGISTRIES if registry.setting in specs]
    if all(registry.is_ours(specs[registry.setting]) for registry in registries):
        warm_round(specs["code"], config["num-clients"], specs["compression"])


if __name__ == "__main__":
    main()
