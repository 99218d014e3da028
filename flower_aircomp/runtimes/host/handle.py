"""The launcher's side of the host. It imports little, so that the host can be started first."""

import atexit
import contextlib
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from flower_aircomp.base.processes.children import python_module
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.sources import reference_digest
from flower_aircomp.runtimes.surroundings import environment, without_token

IDLE_SECONDS = 300
"""After so long with no new run the host ends, and frees its memory."""
_LAST_SECONDS = 10
_READ_AT_IMPORT = (
    "FLWR_",
    "GRPC_",
    "PYTHON",
    "LD_",
    "TORCH",
    "CUDA",
    "HF_",
    "OMP_",
    "MKL_",
    "OPENBLAS_",
    "NUMBA_",
)


class _Running:
    """One host process. `key` is all that it took from its surroundings when it started."""

    def __init__(self, key: object, modules: Sequence[str]) -> None:
        self.key = key
        self.used_at = time.monotonic()
        self.output: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115
        self.control, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                python_module("flower_aircomp.runtimes.host.process", theirs.fileno(), *modules),
                stdin=subprocess.DEVNULL,
                stdout=self.output,
                stderr=self.output,
                pass_fds=[theirs.fileno()],
                env=without_token(environment()),
                start_new_session=True,  # Ctrl-C goes to the launcher
            )

    def serves(self, key: object) -> bool:
        is_about_to_end = time.monotonic() - self.used_at > IDLE_SECONDS - _LAST_SECONDS
        return key == self.key and self.process.poll() is None and not is_about_to_end

    def stop(self) -> None:
        self.control.close()
        self.output.close()
        if self.process.poll() is None:
            self.process.kill()
            self.process.wait()


class Host:
    """Serves all of this process's runs, for as long as nothing that it has loaded has changed."""

    def __init__(self) -> None:
        self._running: _Running | None = None

    def start(self, app: App) -> _Running:
        """Start it, unless it runs already with today's environment and source."""
        env = environment()
        read_at_import = {name: env[name] for name in env if name.startswith(_READ_AT_IMPORT)}
        folders = filter(None, env.get("PYTHONPATH", "").split(os.pathsep))
        search_path = [Path(folder).absolute() for folder in folders]
        key = os.getpid(), read_at_import, search_path, reference_digest(App())
        if not (self._running and self._running.serves(key)):
            self.stop()
            self._running = _Running(key, ["flower_aircomp.tasks.task"] if app.is_reference else [])
        return self._running

    def fork(self, app: App, ends: Sequence[int]) -> None:
        """Give it a run's two descriptors. The first brings the order, or breaks."""
        running = self.start(app)
        running.used_at = time.monotonic()
        with contextlib.suppress(OSError):
            socket.send_fds(running.control, [b"!"], ends)

    def output(self) -> bytes:
        """What it has printed, as when a library failed to load."""
        if not self._running:
            return b""
        return os.pread(self._running.output.fileno(), 2**20, 0)

    def stop(self) -> None:
        """End it now, and not only when it has long been idle. The runs that it forked go on."""
        if self._running:
            self._running.stop()
        self._running = None


HOST = Host()
atexit.register(HOST.stop)
