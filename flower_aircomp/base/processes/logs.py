"""The files that take the output of child processes."""

import os
import sys
from abc import ABC, abstractmethod
from pathlib import Path

NOWHERE = Path(os.devnull)


def log_output_to(log: Path) -> None:
    """Add all further output of this process to a file."""
    with log.open("ab") as file:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
            os.dup2(file.fileno(), stream.fileno())


class LogFile:
    """A reader of what is added to the file `log` from now on."""

    def __init__(self, log: Path | None) -> None:
        self.log = log
        self._log_start = log.stat().st_size if log and log.exists() else 0

    def output(self) -> str:
        """What the command has written to its log."""
        return self.log.read_bytes()[self._log_start :].decode(errors="replace") if self.log else ""


class Logged(LogFile, ABC):
    """A process whose output is added to `log`."""

    @abstractmethod
    def wait(self, timeout: float | None = None) -> int | None:
        """The exit status, or None if it still runs after `timeout` seconds."""
