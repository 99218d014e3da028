"""The parent's side of a fork server: asking it for a process, and following that process."""

import contextlib
import os
import pickle
import select
import socket
import struct
import sys
from collections.abc import Sequence

from flower_aircomp.base.processes.ending import KILLED

START_METHOD_VARIABLE = "AIRCOMP_START_METHOD"
_DEBUGGERS = ("pydevd",)
"""These follow a program into the processes that it spawns, but not into a fork server's."""


def can_fork() -> bool:
    """Whether children come from a fork server.

    Windows has no fork. On macOS, system libraries that torch loads start threads, so a forked
    process can crash there, as Python's documentation of `multiprocessing` explains.
    """
    is_debugged = any(name in sys.modules for name in _DEBUGGERS) and sys.gettrace() is not None
    is_wanted = os.environ.get(START_METHOD_VARIABLE) != "spawn"
    return sys.platform == "linux" and is_wanted and not is_debugged


def is_this_users(line: socket.socket) -> bool:
    """Whether the process at the other end of a Unix socket has the same user as this one."""
    credentials = line.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
    return bool(struct.unpack("iII", credentials)[1] == os.geteuid())


def _request(address: str, descriptors: Sequence[int]) -> socket.socket:
    """Connect to a fork server, and hand it file descriptors. This raises if it has gone."""
    line = socket.socket(socket.AF_UNIX)
    try:
        line.setblocking(True)
        line.connect(f"\0{address}")
        if not is_this_users(line):
            raise ConnectionRefusedError
        socket.send_fds(line, [b"!"], descriptors)
    except OSError:
        line.close()
        raise
    return line


def prepare(address: str, function: str, *arguments: object) -> None:
    """Have a fork server call `module:function` before its next fork, without waiting for that."""
    with contextlib.suppress(OSError), _request(address, []) as line:
        line.sendall(pickle.dumps((function, arguments)))


class Forked:
    """A process that the fork server at `address` forks.

    `streams` become its incoming and outgoing connection, and its standard output and error. The
    server kills the process when the line to it closes, and sends the exit status on that line.
    """

    def __init__(self, address: str, streams: Sequence[int]) -> None:
        self._line = _request(address, streams)

    def wait(self, timeout: float | None) -> int | None:
        """Return the exit status, or None if the process still runs after `timeout` seconds."""
        poll = select.poll()
        poll.register(self._line, select.POLLIN)
        if not poll.poll(None if timeout is None else 1000 * timeout):
            return None
        status = b""
        with contextlib.suppress(OSError):
            status = self._line.recv(1, socket.MSG_PEEK)
        return status[0] if status else KILLED  # a fork server takes its children along

    def kill(self) -> None:
        """Kill the process and all that it started."""
        with contextlib.suppress(OSError):
            self._line.shutdown(socket.SHUT_WR)

    def __del__(self) -> None:
        if hasattr(self, "_line"):
            self._line.close()
