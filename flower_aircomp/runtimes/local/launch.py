"""The launcher's side of the local runtime: one `host` and one emulator for all its jobs."""

import contextlib
import json
import os
import select
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

from flower_aircomp.base.processes.children import Logged, python_module
from flower_aircomp.emulator import wire
from flower_aircomp.emulator.process import EmulatorProcess
from flower_aircomp.runtimes.job import Job, environment, without_token


class _Forked(Logged):
    """A job on the host. It runs for as long as `line` is open, and its status comes back on it."""

    def __init__(self, line: socket.socket, log: Path) -> None:
        super().__init__(log)
        self._line = line
        self._status: int | None = None

    def wait(self, timeout: float | None = None) -> int | None:
        if self._status is None and select.select([self._line], [], [], timeout)[0]:
            self._status = 1  # unless it is told: the host has died
            with contextlib.suppress(OSError, IndexError):
                self._status = self._line.recv(1)[0]
        return self._status


class Local:
    """Starts the host and the emulator when they are first needed, and again if they die."""

    def __init__(self) -> None:
        self._host: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._emulator: EmulatorProcess | None = None

    def _control(self, log: Path) -> socket.socket:
        if self._host and self._host[0].poll() is not None:
            self._host[1].close()
            self._host = None
        if self._host is None:
            control, theirs = socket.socketpair()
            with theirs, log.open("ab") as output:
                host = subprocess.Popen(
                    python_module("flower_aircomp.runtimes.local.host", theirs.fileno()),
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    pass_fds=[theirs.fileno()],
                    env=without_token(environment()),
                    start_new_session=True,  # Ctrl-C goes to the launcher
                )
            self._host = host, control
        return self._host[1]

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
        (line, their_line), (secrets, their_secrets) = socket.socketpair(), socket.socketpair()
        order = [str(job.app.folder), job.run_config(), str(job.logs), job.workers, job.data]
        with line, secrets:
            forked = _Forked(line, log)
            # If the host dies, the line is broken, and that is reported.
            with their_line, their_secrets, contextlib.suppress(OSError):
                socket.send_fds(
                    self._control(log), [b"!"], [their_line.fileno(), their_secrets.fileno()]
                )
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
        """End the host and the emulator."""
        if self._host:
            self._host[1].close()
            self._host[0].kill()
            self._host[0].wait()
        if self._emulator:
            self._emulator.stop()
