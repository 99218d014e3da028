"""Child processes that never outlive the process that started them."""

import contextlib
import gc
import io
import json
import os
import socket
import subprocess
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NoReturn, Self


def python_module(module: str, *arguments: object) -> list[str]:
    """Build the command that runs a module of this installation, in any working folder."""
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def log_output_to(log: Path) -> None:
    """Add all further output of this process to a file."""
    with log.open("ab") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())


def exit_quickly() -> NoReturn:
    """End a forked process with its files written. Python's own exit takes a second with torch."""
    close_all_files()
    os._exit(0)


def close_all_files() -> None:
    """Write out what an app has left open."""
    files = [candidate for candidate in gc.get_objects() if issubclass(type(candidate), io.IOBase)]
    # Text first, then such as gzip's, and last the plain files that those write to.
    files.sort(
        key=lambda file: (not isinstance(file, io.TextIOBase), type(file).__module__ == "_io")
    )
    for finish in (sys.stdout.flush, sys.stderr.flush, *(file.close for file in files)):
        with contextlib.suppress(Exception):
            finish()


def free_ports(count: int) -> list[int]:
    """Find distinct loopback ports that nothing listens on."""
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for listener in sockets:
            listener.bind(("127.0.0.1", 0))
        return [listener.getsockname()[1] for listener in sockets]


class LogFile:
    """A reader of what is added to the file `log` from now on."""

    def __init__(self, log: Path | None) -> None:
        self.log = log
        self._log_start = log.stat().st_size if log and log.exists() else 0
        self._log_read = self._log_start

    def output(self) -> str:
        """What the command has written to its log."""
        return self.log.read_bytes()[self._log_start :].decode(errors="replace") if self.log else ""

    def new_lines(self) -> list[str]:
        """The whole lines that the command has added to its log since the last call."""
        if not (self.log and self.log.exists()):
            return []
        with self.log.open("rb") as file:
            file.seek(self._log_read)
            whole, end, _ = file.read().rpartition(b"\n")
        self._log_read += len(whole + end)
        return whole.decode(errors="replace").splitlines()


class Logged(LogFile, ABC):
    """A process whose output is added to `log`."""

    @abstractmethod
    def wait(self, timeout: float | None = None) -> int | None:
        """The exit status, or None if it still runs after `timeout` seconds."""


class Child(Logged):
    """A command that ends with this process. Its output goes to `log`; `cleanup` runs after it."""

    def __init__(
        self,
        command: Sequence[str],
        *,
        log: Path | None = None,
        env: Mapping[str, str] | None = None,
        cleanup: Sequence[str] = (),
    ) -> None:
        super().__init__(log)
        with log.open("ab") if log else contextlib.nullcontext() as output:
            self._supervisor = subprocess.Popen(
                python_module(
                    "flower_aircomp.base.processes.supervise", json.dumps(list(cleanup)), *command
                ),
                stdin=subprocess.PIPE,
                stdout=output or subprocess.DEVNULL,
                stderr=output,
                env=env,
                start_new_session=True,  # Ctrl-C goes to the launcher, which stops things in order
            )

    def wait(self, timeout: float | None = None) -> int | None:
        try:
            return self._supervisor.wait(timeout)
        except subprocess.TimeoutExpired:
            return None

    def ask_to_stop(self) -> None:
        """Begin to end the command and all that it started."""
        self._supervisor.terminate()
        if self._supervisor.stdin:
            self._supervisor.stdin.close()

    def stop(self) -> None:
        """End the command and all that it started, and wait for that."""
        self.ask_to_stop()
        self._supervisor.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
