"""A process that loads libraries once, and forks a child for each request. It needs Linux.

It runs none of a user's code, so nothing leaks from one child to the next. It starts no thread and
opens no gRPC channel, since those do not survive a fork.
"""

import contextlib
import ctypes
import gc
import importlib
import os
import pickle
import pkgutil
import resource
import secrets
import selectors
import signal
import socket
from collections.abc import Sequence
from typing import NoReturn

from flower_aircomp.base.processes.child_side import live
from flower_aircomp.base.processes.connection import Connection
from flower_aircomp.base.processes.ending import exit_status, kill_family, kill_group
from flower_aircomp.base.processes.forking import is_this_users

_STREAMS = 4
_SET_PARENT_DEATH_SIGNAL = 1


def serve(parent: Connection, modules: Sequence[str], idle_seconds: float | None) -> NoReturn:
    """Send the parent the server's address, import the modules, and fork children.

    The server ends when it has no child, and either its parent has closed the connection or it has
    been idle for `idle_seconds`.
    """
    server = _Server(parent)
    parent.send(server.address)
    gc.disable()  # importing makes little garbage, and many objects to look through
    for module in modules:
        with contextlib.suppress(Exception):  # a child meets the failure again, and reports it
            importlib.import_module(module)
    streams = server.serve(idle_seconds)
    parent.stop_sending()
    parent.stop_receiving()
    gc.enable()
    for number, stream in enumerate(streams[2:], 1):
        os.dup2(stream, number)
        os.close(stream)
    importlib.import_module("flower_aircomp.base.numerics.generators").reseed()
    live(Connection(*streams[:2]))


class _Server:
    def __init__(self, parent: Connection) -> None:
        self.address = f"aircomp-{secrets.token_hex(8)}"
        self._parent = parent
        self._lines: dict[int, socket.socket] = {}
        """By process id, the line to the process that asked for each child."""
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(f"\0{self.address}")
        self._listener.listen(socket.SOMAXCONN)
        self._signals, self._signals_sink = socket.socketpair()
        self._signals_sink.setblocking(False)
        signal.set_wakeup_fd(self._signals_sink.fileno(), warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        self._selector = selectors.PollSelector()
        for source in (self._listener, self._signals, parent):
            self._selector.register(source, selectors.EVENT_READ)
        self._file_limits = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (self._file_limits[1], self._file_limits[1]))

    def serve(self, idle_seconds: float | None) -> list[int]:
        """Serve until the end. Only a forked child returns, with the streams of its request."""
        while events := self._selector.select(None if self._lines else idle_seconds):
            self._reap()
            for key, _ in events:
                if key.fileobj is self._listener:
                    streams = self._answer(self._listener.accept()[0])
                    if streams:
                        return streams
                elif key.fileobj is self._signals:
                    self._signals.recv(4096)
                    self._reap()
                elif key.fileobj is self._parent:
                    self._selector.unregister(key.fileobj)
                    idle_seconds = 0
                elif key.data in self._lines:
                    self._selector.unregister(key.fileobj)
                    kill_family(key.data)
        self._listener.close()  # a large process is slow to end, and would take requests meanwhile
        os._exit(0)

    def _answer(self, line: socket.socket) -> list[int]:
        """Fork for a request with streams. One without them names a function to call here."""
        streams: list[int] = []
        with contextlib.suppress(Exception):
            if is_this_users(line):
                streams = socket.recv_fds(line, 1, _STREAMS)[1]
                if not streams:
                    with line.makefile("rb") as request:
                        function, arguments = pickle.load(request)
                    pkgutil.resolve_name(function)(*arguments)
        if not streams:
            line.close()
            return []
        gc.freeze()  # or each collection would write to the shared pages, and so copy them
        server_id = os.getpid()
        child = os.fork()
        if not child:
            line.close()
            self._leave(server_id, streams)
            return streams
        for stream in streams:
            os.close(stream)
        self._lines[child] = line
        self._selector.register(line, selectors.EVENT_READ, child)
        return []

    def _leave(self, server_id: int, streams: list[int]) -> None:
        """In a new child, give up all that is the server's, and arrange to die with the server."""
        os.setsid()
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        if os.getppid() != server_id:
            os._exit(1)
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_NOFILE, self._file_limits)
        for line in (self._listener, self._signals, self._signals_sink, *self._lines.values()):
            line.close()
        for stream in streams:
            os.set_inheritable(stream, False)

    def _reap(self) -> None:
        """Report the status of each child that has ended, and kill what it has left behind."""
        while self._lines:
            child, status = os.waitpid(-1, os.WNOHANG)
            if not child:
                return
            if child not in self._lines:  # a library has started it
                continue
            kill_group(child)
            with self._lines.pop(child) as line:
                with contextlib.suppress(KeyError):
                    self._selector.unregister(line)
                with contextlib.suppress(OSError):
                    line.send(bytes([exit_status(os.waitstatus_to_exitcode(status))]))
