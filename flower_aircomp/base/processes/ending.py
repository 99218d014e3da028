"""Ending a process together with all that it started."""

import contextlib
import gc
import io
import os
import signal
import sys
from typing import NoReturn

import psutil

KILLED = 128 + 9
"""The exit status of a process that was killed."""


def exit_status(code: int) -> int:
    """Return Python's exit code of a process as a shell gives it, with 128 added to a signal."""
    return code if code >= 0 else 128 - code


def kill_family(leader: int) -> None:
    """Kill the leader of a process group, that group, and its descendants in other groups."""
    processes = []
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(leader)
        processes = [*root.children(recursive=True), root]
    for process in processes:
        if process.pid != os.getpid():
            with contextlib.suppress(psutil.Error):
                process.kill()
    kill_group(leader)


def kill_group(leader: int) -> None:
    """Kill a process group. Its members stay in it when their parent has ended."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def exit_quickly(status: int) -> NoReturn:
    """Write out the open files and exit. Python's own exit takes a second with torch."""
    files = [candidate for candidate in gc.get_objects() if issubclass(type(candidate), io.IOBase)]
    # Text comes first, then such files as gzip's, and last the plain files that those write to.
    files.sort(
        key=lambda file: (not isinstance(file, io.TextIOBase), type(file).__module__ == "_io")
    )
    for file in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            file.flush()
    for file in files:
        with contextlib.suppress(Exception):
            if file.writable():  # to close a file that a thread reads would wait for that thread
                file.close()
    os._exit(status)
