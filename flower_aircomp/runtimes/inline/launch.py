"""Giving each inline run a process: forked from a warm host, or where there is no fork a new one.

A run so begins with none of the caller's modules or settings, and leaves none behind.
"""

import contextlib
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import psutil

from flower_aircomp.base.processes.children import Logged, python_module
from flower_aircomp.runtimes.host.handle import HOST
from flower_aircomp.runtimes.host.line import Line
from flower_aircomp.runtimes.host.order import order_of
from flower_aircomp.runtimes.job import Job
from flower_aircomp.runtimes.surroundings import environment

_DEBUGGERS = ("pydevd",)
"""These follow a program into the processes that it starts, but not into those of a host."""
_LOOK_SECONDS = 0.1
_KILLED = 137


def _can_fork() -> bool:
    is_debugged = any(name in sys.modules for name in _DEBUGGERS) and sys.gettrace() is not None
    return hasattr(os, "fork") and not is_debugged


class _Run(Logged):
    """A run's process, as its launcher sees it."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.logs / "server.log")
        self._job = job
        self._status: int | None = None
        self._process: psutil.Process | None = None
        self._spawned: subprocess.Popen[bytes] | None = None
        self._has_begun = False
        self._prompt = ""
        self._start(fork=_can_fork())

    def _start(self, fork: bool) -> None:
        job = self._job
        incoming, their_outgoing = os.pipe()
        their_incoming, outgoing = os.pipe()
        if fork:
            HOST.fork(job.app, [their_incoming, their_outgoing])
        else:
            with (job.logs / "server.log").open("ab") as log:
                self._spawned = subprocess.Popen(
                    python_module("flower_aircomp.runtimes.inline.process"),
                    stdin=their_incoming,
                    stdout=their_outgoing,
                    stderr=log,
                    env=environment(),
                )
        os.close(their_incoming)
        os.close(their_outgoing)
        self._line = Line(incoming, outgoing)
        self._messages = queue.SimpleQueue[dict[str, Any]]()
        threading.Thread(target=_listen, args=[self._line, self._messages], daemon=True).start()
        self._line.send(**order_of(job, "inline"))

    def wait(self, timeout: float | None = None) -> int | None:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while self._status is None:
            # Its children may hold the line open. So look at it, and then for its last words.
            has_gone = self._process is not None and not _is_alive(self._process)
            left = min(max(deadline - time.monotonic(), 0), _LOOK_SECONDS)
            try:
                self._take(self._messages.get(timeout=1 if has_gone else left))
            except queue.Empty:
                if has_gone:
                    self._status = _KILLED
                elif time.monotonic() >= deadline:
                    break
        return self._status

    def _take(self, message: dict[str, Any]) -> None:
        if "pid" in message:
            with contextlib.suppress(psutil.Error):
                self._process = psutil.Process(message["pid"])
            self._has_begun = True
        elif "status" in message:
            self._status = message["status"]
        elif "show" in message:
            shown, newline, self._prompt = (self._prompt + message["show"]).rpartition("\n")
            print(shown + newline, end="", flush=True)
        elif "ask" in message:
            self._line.send(typed=self._ask())
        elif self._has_begun or self._spawned:
            self._status = _KILLED
        else:  # the host has gone
            self._line.close_outgoing()
            self._start(fork=False)

    def _ask(self) -> str:
        """A line for the run's debugger, from a terminal or a notebook."""
        prompt = self._prompt
        self._prompt = ""
        try:
            return input(prompt) + "\n"
        except (EOFError, OSError):
            return ""

    def stop(self) -> None:
        """End the run and all that it started, and wait for that."""
        processes = []
        if self._process:
            with contextlib.suppress(psutil.Error):
                processes = [self._process, *self._process.children(recursive=True)]
        self._line.close_outgoing()
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()
        if self._process and not self._spawned:  # its orphans are still in its group
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        if self._spawned:
            self._spawned.kill()
            self._spawned.wait()
        while self._status is None and any(map(_is_alive, processes)):
            time.sleep(0.005)


def _listen(line: Line, messages: queue.SimpleQueue[dict[str, Any]]) -> None:
    """An empty message tells that the line has closed."""
    for message in line.messages():
        messages.put(message)
    line.close_incoming()
    messages.put({})


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextlib.contextmanager
def launch(job: Job) -> Iterator[Logged]:
    """Start the job's process."""
    (job.logs / "server.log").touch()
    run = _Run(job)
    try:
        yield run
    finally:
        run.stop()
