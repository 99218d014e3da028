"""The child that runs another program for as long as its parent wants it."""

import contextlib
import queue
import subprocess
import threading
from collections.abc import Callable

import psutil

from flower_aircomp.base.processes.connection import Connection
from flower_aircomp.base.processes.ending import exit_status

_GRACE_SECONDS = 5


def supervise(parent: Connection, command: list[str], cleanup: list[str]) -> int:
    """Run a command until it ends or the connection closes, and then run the cleanup."""
    program = subprocess.Popen(command)
    ends = queue.SimpleQueue[None]()

    def watch(wait: Callable[[], object]) -> None:
        with contextlib.suppress(EOFError):
            wait()
        ends.put(None)

    for wait in (program.wait, parent.receive):
        threading.Thread(target=watch, args=[wait], daemon=True).start()
    ends.get()
    descendants = psutil.Process().children(recursive=True)
    program.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        program.wait(_GRACE_SECONDS)
    for process in descendants:
        with contextlib.suppress(psutil.Error):
            process.kill()
    status = exit_status(program.wait())
    if cleanup:
        subprocess.run(cleanup, check=False)
    return status
