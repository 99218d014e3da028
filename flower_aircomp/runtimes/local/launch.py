"""The launcher's side of the local runtime: one emulator for all its jobs."""

import contextlib
import json
import os
import select
import socket
from collections.abc import Iterator
from pathlib import Path

from flower_aircomp.base.processes.children import Logged
from flower_aircomp.emulator import wire
from flower_aircomp.emulator.process import EmulatorProcess
from flower_aircomp.recording.files import append
from flower_aircomp.runtimes.host.handle import HOST
from flower_aircomp.runtimes.host.order import order_of
from flower_aircomp.runtimes.job import Job


class _Forked(Logged):
    """A job on the host. It runs for as long as `line` is open, and its status comes back on it."""

    def __init__(self, line: socket.socket, log: Path) -> None:
        super().__init__(log)
        self._line = line
        self._log = log
        self._status: int | None = None

    def wait(self, timeout: float | None = None) -> int | None:
        if self._status is None and select.select([self._line], [], [], timeout)[0]:
            status = b""
            with contextlib.suppress(OSError):
                status = self._line.recv(1)
            self._status = status[0] if status else 1
            if not status:  # the host has died
                append(self._log, HOST.output())
        return self._status


class Local:
    """Starts the emulator when it is first needed."""

    def __init__(self) -> None:
        self._emulator: EmulatorProcess | None = None

    def _server_variables(self, job: Job) -> dict[str, str]:
        if not job.needs_emulator:
            return {name: os.environ[name] for name in {wire.TOKEN_VARIABLE} & os.environ.keys()}
        if self._emulator is None:
            self._emulator = EmulatorProcess(job.logs / "emulator.log")
        self._emulator.wait_until_ready()
        return self._emulator.environment

    @contextlib.contextmanager
    def launch(self, job: Job) -> Iterator[Logged]:
        """Have the host fork the ServerApp's process, which starts the clients."""
        log = job.logs / "server.log"
        log.touch()
        line, their_line = socket.socketpair()
        secrets, their_secrets = socket.socketpair()
        order = order_of(job, "local")
        with line, secrets:
            forked = _Forked(line, log)
            with their_line, their_secrets:
                HOST.fork(job.app, [their_line.fileno(), their_secrets.fileno()])
            try:
                with contextlib.suppress(ConnectionError):
                    line.sendall(json.dumps(order).encode() + b"\n")
                    secrets.sendall(json.dumps(self._server_variables(job)).encode() + b"\n")
                yield forked
            finally:
                with contextlib.suppress(OSError):
                    line.shutdown(socket.SHUT_WR)
                forked.wait()

    def close(self) -> None:
        """End the emulator."""
        if self._emulator:
            self._emulator.stop()
