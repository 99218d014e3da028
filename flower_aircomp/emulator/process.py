"""An emulator in a process of its own, on loopback."""

import os
import secrets
import threading
import time
from pathlib import Path
from typing import Self

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.processes.children import Child, free_ports
from flower_aircomp.emulator import wire
from flower_aircomp.emulator.connection import Target

_START_SECONDS = 120


class EmulatorProcess:
    """Starts an emulator with a fresh token, and starts it again on the same port if it dies."""

    def __init__(self, log: Path | None = None, fork_server: str | None = None) -> None:
        (self._port,) = free_ports(1)
        self.target = Target(f"127.0.0.1:{self._port}")
        self.token = secrets.token_hex(16)
        self._log = log
        self._fork_server = fork_server
        self._stopping = threading.Event()
        self._child = self._start()
        self._monitor = threading.Thread(target=self._keep_alive, daemon=True)
        self._monitor.start()

    @property
    def environment(self) -> dict[str, str]:
        """The variables that point a ServerApp to this emulator."""
        return {
            wire.ADDRESS_VARIABLE: self.target.address,
            wire.TOKEN_VARIABLE: self.token,
            wire.CERTIFICATES_VARIABLE: "",
        }

    def _start(self) -> Child:
        return Child(
            "flower_aircomp.emulator.server:serve_as_child",
            self._port,
            log=self._log,
            environment={**os.environ, **self.environment},
            fork_server=self._fork_server,
        )

    def _keep_alive(self) -> None:
        while not self._stopping.wait(0.5):
            if self._child.wait(0) is not None:
                self._child.stop()
                self._child = self._start()

    def wait_until_ready(self) -> None:
        """Return once it takes calls."""
        first = self._child
        deadline = time.monotonic() + _START_SECONDS
        while not self.target.is_healthy(timeout=0.2):
            if first.wait(0) is not None or time.monotonic() > deadline:
                self.stop()
                raise AirCompError(f"The emulator did not start. {first.output().strip()}")

    def stop(self) -> None:
        """End it, and wait for that."""
        self._stopping.set()
        self._monitor.join()
        self._child.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
