"""What a child process does, from its start to its exit.

A spawned child runs this module. Its standard input and output are then the connection.
"""

import atexit
import os
import pkgutil
import sys
import threading
import time
import traceback
from dataclasses import dataclass
from typing import Any, NoReturn

import psutil

from flower_aircomp.base.processes.connection import Connection
from flower_aircomp.base.processes.ending import KILLED, exit_quickly, kill_family

_LOOK_SECONDS = 0.5
_exit_statuses = [1]
"""The last one is that with which this process is to end."""


@dataclass(frozen=True)
class Start:
    """The first message to a child: what it calls, and the surroundings in which it does so."""

    function: str
    arguments: tuple[Any, ...]
    environment: dict[str, str]
    folder: str
    umask: int
    parent_id: int | None
    """The process whose end the child must watch for, if nothing else sees to that."""


def live(parent: Connection) -> NoReturn:
    """Call the function that the parent names, and exit with the status that it returns."""
    _exit_statuses.append(1)
    try:
        start: Start = parent.receive()
    except EOFError:
        sys.exit()
    os.environ.clear()
    os.environ.update(start.environment)
    os.chdir(start.folder)
    os.umask(start.umask)
    if start.parent_id:
        threading.Thread(target=_end_with, args=[start.parent_id], daemon=True).start()
    try:
        _exit_statuses.append(pkgutil.resolve_name(start.function)(parent, *start.arguments) or 0)
    except SystemExit as error:
        _exit_statuses.append(error.code if isinstance(error.code, int) else int(bool(error.code)))
    except Exception:
        traceback.print_exc()
    sys.exit(_exit_statuses[-1])  # in a forked child, this passes through its server's own call


def _end_with(parent_id: int) -> None:
    try:
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_LOOK_SECONDS)
    except psutil.Error:
        pass
    kill_family(os.getpid())
    os._exit(KILLED)


def main() -> None:
    """Take the connection off the standard streams, so that nothing else can use it."""
    parent = Connection(os.dup(0), os.dup(1))
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    os.dup2(2, 1)
    # As the first exit handler it runs last, also in the processes that are forked from this one.
    atexit.register(lambda: exit_quickly(_exit_statuses[-1]))
    live(parent)
