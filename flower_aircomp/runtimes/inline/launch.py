"""Giving each inline run a process: forked from a warm host, or where there is no fork a new one.

A run so begins with none of the caller's modules or settings, and leaves none behind.
"""

import atexit
import contextlib
import os
import queue
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from flower_aircomp.base.processes.children import Logged, python_module
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.inline.line import Line
from flower_aircomp.runtimes.job import Job, environment
from flower_aircomp.runtimes.sources import reference_digest

_READ_AT_IMPORT = ("FLWR_", "OMP_", "MKL_", "OPENBLAS_", "NUMBA_", "PYTHON", "TORCH", "CUDA", "HF_")
_DEBUGGERS = ("pydevd",)
"""These follow a program into the processes that it starts, but not into those of a host."""
_LOOK_SECONDS = 0.1
_KILLED = 137


class _Host:
    """The warm process. It serves all of this process's runs for as long as nothing has changed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._control: socket.socket | None = None
        self._key: object = None

    def start(self, app: App) -> socket.socket:
        """Start it, unless it runs already with today's environment and source."""
        env = environment()
        read_at_import = {key: env[key] for key in env if key.startswith(_READ_AT_IMPORT)}
        key = os.getpid(), read_at_import, reference_digest(App())
        if self._process and self._control and self._key == key and self._process.poll() is None:
            return self._control
        self.stop()
        control, theirs = socket.socketpair()
        modules = ["flower_aircomp.tasks.task"] if app.is_reference else []
        with theirs:
            self._process = subprocess.Popen(
                python_module("flower_aircomp.runtimes.inline.host", theirs.fileno(), *modules),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=env,
                start_new_session=True,  # Ctrl-C goes to the launcher
            )
        self._control = control
        self._key = key
        return control

    def stop(self) -> None:
        """End it. The runs that it has forked go on."""
        if self._control:
            self._control.close()
        if self._process and self._process.poll() is None:
            self._process.kill()
            self._process.wait()
        self._process = self._control = None


_host = _Host()
atexit.register(_host.stop)


def _can_fork() -> bool:
    is_debugged = any(name in sys.modules for name in _DEBUGGERS) and sys.gettrace() is not None
    return hasattr(os, "fork") and not is_debugged


def warm_up(app: App) -> None:
    """Let the host load its libraries while the caller checks the settings."""
    if _can_fork():
        _host.start(app)


def cool_down() -> None:
    """End the host now, and not only when it has long been idle."""
    _host.stop()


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
            with contextlib.suppress(OSError):  # then the line is broken, which `wait` sees
                socket.send_fds(_host.start(job.app), [b"!"], [their_incoming, their_outgoing])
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
        order = {
            "app": str(job.app.folder),
            "config": job.run_config(),
            "folder": str(job.folder),
            "data": job.data,
            "environment": environment(),
            "working-folder": str(Path.cwd()),
            "path": [str(Path(folder).absolute()) for folder in sys.path],
        }
        self._line.send(**order)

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
        else:  # the host has gone, as when it had just become idle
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
