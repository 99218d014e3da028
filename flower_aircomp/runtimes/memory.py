"""This machine's cores and memory, and whether a job's processes fit in them."""

import contextlib
import os
from pathlib import Path

import psutil

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.processes.forking import can_fork

# Measured with the default experiment. A SuperNode has a process of its own for each message.
_CLIENT_MIB = {"inline": 0, "local": 13, "superlink": 255, "docker": 255}
_SPAWNED_MIB = 330
"""Of a local client that is no fork, and so has its own copy of the libraries."""
_OTHERS_MIB = 700


def cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _client_mib(runtime: str) -> int:
    return _SPAWNED_MIB if runtime == "local" and not can_fork() else _CLIENT_MIB[runtime]


def machine_mib() -> float:
    """The memory that there is, or that a container allows."""
    total = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total / 2**20


def needed_mib(runtime: str, processes: int) -> float:
    """The least that a job takes, before its data and its model."""
    return _OTHERS_MIB + processes * _client_mib(runtime)


def check_memory(runtime: str, processes: int) -> None:
    """Refuse more client processes than the machine can hold."""
    needed = needed_mib(runtime, processes)
    if needed > machine_mib():
        raise SettingError(
            f"{processes:,} client processes need at least {needed / 1024:,.1f} GiB, at "
            f"{_client_mib(runtime)} MiB each, and this machine has {machine_mib() / 1024:.1f}. "
            "Lower num-clients, or let a few local processes host them all, with --workers."
        )
