"""The launcher's side of the local and the inline runtime."""

import contextlib
import queue
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flower_aircomp.base.processes import forking
from flower_aircomp.base.processes.children import Child
from flower_aircomp.base.processes.logs import Logged
from flower_aircomp.emulator.process import EmulatorProcess
from flower_aircomp.runtimes.host import HOST
from flower_aircomp.runtimes.job import Job
from flower_aircomp.runtimes.run_order import ASKS, FINISHED, SHOWS, RunOrder
from flower_aircomp.runtimes.surroundings import environment

_LOOK_SECONDS = 0.05


class _RunProcess(Child):
    """The process of a ServerApp. `likeness` tells which further jobs it could take."""

    def __init__(
        self, job: Job, variables: dict[str, str], fork_server: str | None, likeness: object
    ) -> None:
        super().__init__(
            "flower_aircomp.runtimes.run_process:serve_jobs",
            log=job.logs / "server.log",
            environment=variables,
            fork_server=fork_server,
        )
        self.likeness = likeness
        self.fork_server = fork_server
        self.messages = queue.SimpleQueue[tuple[str, Any]]()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        with contextlib.suppress(EOFError):
            while True:
                self.messages.put(self.connection.receive())
        self.connection.stop_receiving()

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # it has ended, which `wait` shows
            self.connection.send(message)

    def stop(self) -> None:
        self.kill()
        self.connection.stop_sending()


class _Run(Logged):
    """One job in a process. It also connects the job's debugger to our terminal or notebook."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.logs / "server.log")
        self.process: _RunProcess
        self.process_is_free = False
        self._prompt = ""

    def wait(self, timeout: float | None = None) -> int | None:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while not self.process_is_free:
            left = min(max(deadline - time.monotonic(), 0), _LOOK_SECONDS)
            try:
                self._take(*self.process.messages.get(timeout=left))
            except queue.Empty:
                status = self.process.wait(0)
                if status is not None or time.monotonic() >= deadline:
                    return status
        return 0

    def _take(self, kind: str, text: str) -> None:
        if kind == FINISHED:
            self.process_is_free = True
        elif kind == SHOWS:
            shown, newline, self._prompt = (self._prompt + text).rpartition("\n")
            print(shown + newline, end="", flush=True)
        elif kind == ASKS:
            self.process.send(self._typed_line())

    def _typed_line(self) -> str:
        prompt = self._prompt
        self._prompt = ""
        try:
            return input(prompt) + "\n"
        except (EOFError, OSError):
            return ""


class OwnRuntime:
    """Launches the jobs of one command, which share an emulator.

    A job that runs none of a user's code leaves its processes to the next job of its kind. The
    emulator's log goes into the folder `logs`, or else into that of the first job.
    """

    def __init__(self, name: str, logs: Path | None) -> None:
        self._is_inline = name == "inline"
        self._logs = logs
        self._emulator: EmulatorProcess | None = None
        self._free: list[_RunProcess] = []

    @contextlib.contextmanager
    def launch(self, job: Job) -> Iterator[Logged]:
        """Start the job, and end its processes afterwards unless they can take another."""
        config = job.run_config()
        fork_server = HOST.address(job.app)
        # A fork shares all clients' samples with its server, which a later job would read again.
        reads_all_samples = self._is_inline or bool(job.workers)
        stays = job.is_only_ours and not (fork_server and reads_all_samples)
        variables = environment() | self._emulator_variables(job, fork_server)
        likeness = job.data, job.clients, job.workers
        run = _Run(job)
        process = self._free_process(likeness if stays else None)
        if process is None:
            if fork_server:
                preload = "flower_aircomp.runtimes.preloading:preload"
                folder = job.app.folder
                forking.prepare(fork_server, preload, folder, config, job.data, reads_all_samples)
                kernels = "flower_aircomp.runtimes.preloading:preload_kernels"
                forking.prepare(
                    fork_server, kernels, job.air.code, job.air.compression, job.clients
                )
            process = _RunProcess(job, environment(), fork_server, likeness)
        run.process = process
        try:
            if job.needs_emulator and self._emulator:
                self._emulator.wait_until_ready()
            order = RunOrder(
                app=job.app.folder,
                config=config,
                logs=job.logs,
                is_inline=self._is_inline,
                workers=job.workers,
                variables=variables,
                search_path=[str(Path(folder).absolute()) for folder in sys.path],
                fork_server=process.fork_server,
                stays=stays,
            )
            process.send(order)
            yield run
        finally:
            if run.process_is_free:
                self._free.append(process)
            else:
                process.stop()

    def _free_process(self, likeness: object) -> _RunProcess | None:
        """Return a process that can take such a job. The other free ones end, to spare memory."""
        while self._free:
            process = self._free.pop()
            if process.likeness == likeness and process.wait(0) is None:
                return process
            process.stop()
        return None

    def _emulator_variables(self, job: Job, fork_server: str | None) -> dict[str, str]:
        if self._is_inline or not job.needs_emulator:
            return {}
        if self._emulator is None:
            log = (self._logs or job.logs) / "emulator.log"
            self._emulator = EmulatorProcess(log, fork_server)
        return self._emulator.environment

    def close(self) -> None:
        """End the free processes and the emulator."""
        self._free_process(None)
        if self._emulator:
            self._emulator.stop()
