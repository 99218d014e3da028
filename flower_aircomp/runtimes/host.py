"""The fork server of local and inline runs, which keeps the libraries and the data loaded.

This module imports little, so that the server can start while the launcher still checks settings.
"""

import atexit
import os
import time
from pathlib import Path

from flower_aircomp.base.processes.children import ForkServer
from flower_aircomp.base.processes.forking import can_fork
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.sources import reference_digest
from flower_aircomp.runtimes.surroundings import environment, without_token

IDLE_SECONDS = 300
"""After so long with no run the server ends, and frees its memory."""
_LAST_SECONDS = 10
_AHEAD = (
    "flower_aircomp.runtimes.run_process",
    "flower_aircomp.runtimes.local.worker",
    "flower_aircomp.emulator.server",
    "flower_aircomp.plugin.client.steps",
    "flower_aircomp.plugin.recording.recorder",
    "flwr.clientapp",
    "grpc._channel",
)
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


class Host:
    """Serves all of this process's runs, for as long as nothing that it has loaded has changed."""

    def __init__(self) -> None:
        self._servers: list[ForkServer] = []
        """The last one takes new runs. The others end when their runs have."""
        self._key: object = None
        """All that the last one took from its surroundings when it started."""
        self._used_at = 0.0
        self._owner = os.getpid()

    def start(self, app: App) -> ForkServer | None:
        """Return a server with today's environment and source, or None where there is no fork."""
        if not can_fork():
            return None
        if self._owner != os.getpid():  # this is a fork of the process that the servers belong to
            self._servers = []
            self._owner = os.getpid()
        variables = without_token(environment())
        key = _key_of(variables)
        is_about_to_end = time.monotonic() - self._used_at > IDLE_SECONDS - _LAST_SECONDS
        is_running = self._servers and self._servers[-1].wait(0) is None
        if key != self._key or is_about_to_end or not is_running:
            self.retire()
            task = ["flower_aircomp.tasks.task"] if app.is_reference else []
            self._servers.append(ForkServer([*_AHEAD, *task], variables, IDLE_SECONDS))
            self._key = key
            self._used_at = time.monotonic()
        return self._servers[-1]

    def address(self, app: App) -> str | None:
        """Return the `fork_server` for a child that is about to start."""
        server = self.start(app)
        self._used_at = time.monotonic()
        return server.address if server else None

    def retire(self) -> None:
        """Let the servers end as soon as their runs have, and not only after long idling."""
        for server in list(self._servers):
            server.connection.stop_sending()
            if server.wait(0) is not None:
                server.stop()
                self._servers.remove(server)
        self._key = None

    def stop(self) -> None:
        """End the servers now, with their runs."""
        while self._servers and self._owner == os.getpid():
            server = self._servers.pop()
            server.kill()
            server.stop()


def _key_of(variables: dict[str, str]) -> object:
    read_at_import = {
        name: value for name, value in variables.items() if name.startswith(_READ_AT_IMPORT)
    }
    folders = filter(None, variables.get("PYTHONPATH", "").split(os.pathsep))
    # Python remembers that a folder was missing, and would not find the modules that it gains.
    search_path = [(Path(folder).absolute(), Path(folder).exists()) for folder in folders]
    return read_at_import, search_path, reference_digest(App())


HOST = Host()
atexit.register(HOST.stop)
