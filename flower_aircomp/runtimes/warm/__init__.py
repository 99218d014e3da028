"""Warm ClientApps under Flower's own SuperNodes.

A SuperNode runs `flwr-clientapp`, found on PATH, for each message, and loading its libraries takes
seconds. The one in `bin` has a fork server, which has loaded them, fork the real one.
"""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from flower_aircomp.base.processes import forking
from flower_aircomp.base.processes.children import ForkServer

FORK_SERVER_VARIABLE = "AIRCOMP_FORK_SERVER"
_AHEAD = (
    "flwr.supernode.cli",
    "flower_aircomp.plugin.client.steps",
    "flower_aircomp.tasks.task",
    "grpc._channel",
)


@contextlib.contextmanager
def warmed(environment: Mapping[str, str]) -> Iterator[dict[str, str]]:
    """Yield the environment for SuperNodes. Where there is no fork server, they stay Flower's."""
    if not forking.can_fork():
        yield dict(environment)
        return
    with ForkServer(_AHEAD, environment, idle_seconds=None) as server:
        address = server.address or ""
        forking.prepare(address, "flower_aircomp.uplink.warmup:warm_round", "balanced", 1, "none")
        folders = [Path(__file__).with_name("bin"), Path(sys.executable).parent]
        try:
            yield {
                "FLWR_SUPEREXEC_TASK_POLL_INTERVAL": "0.3",
                **environment,
                FORK_SERVER_VARIABLE: address,
                "AIRCOMP_PYTHON": sys.executable,
                "PATH": os.pathsep.join([*map(str, folders), environment.get("PATH", "")]),
            }
        finally:
            server.kill()
