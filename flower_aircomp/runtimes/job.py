"""What every runtime is given.

A runtime's `launch` is a context manager that starts a job and yields one process, whose exit
status is the run's. Leaving the context ends all that it started.
"""

import contextlib
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base.user_code.sources import ORIGINS
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.emulator import wire
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.sources import is_as_shipped
from flower_aircomp.runtimes.surroundings import environment
from flower_aircomp.store import user_files
from flower_aircomp.store.files import write_text
from flower_aircomp.store.formats import FOLDER_KEY, PREPARED_KEY
from flower_aircomp.store.user_files import COPIES

FAILED = 1
"""The exit status of a run that ended by its own settings and code."""
_BUNDLED = "aircomp_plugins"


@dataclass(frozen=True)
class Job:
    """One run of an app."""

    app: App
    config: dict[str, Any]
    """The run config, which is only passed on to the app."""
    air: AirSettings
    folder: Path
    workers: int | None = None
    """How many processes host the clients of a local run; by default one each."""
    data: str = ""
    """Names the launcher's reading of the data. What a warm process has from another is stale."""
    is_only_ours: bool = False
    """Whether it runs none of a user's code, so that its processes can serve a later job."""

    @property
    def clients(self) -> int:
        """How many clients to start."""
        return int(self.config["num-clients"])

    @property
    def logs(self) -> Path:
        """The folder for the processes' output."""
        return self.folder / "logs"

    @property
    def needs_emulator(self) -> bool:
        """Whether the runtime has to bring one."""
        given = self.air.emulator or os.environ.get(wire.ADDRESS_VARIABLE)
        return self.air.has_channel and not given

    def run_config(self, folder: str | None = None) -> dict[str, Any]:
        """The run config for the apps. `folder` is the run folder as the ServerApp sees it."""
        config = user_files.moved(self.config, self.folder / COPIES, self.app.is_reference)
        return {**config, FOLDER_KEY: folder or str(self.folder), PREPARED_KEY: True}

    def stage(
        self, target: Path, config: Mapping[str, Any], origins: Mapping[str, str] | None = None
    ) -> Path:
        """Write the app as it is bundled, with this run config and the copies of the user's files.

        `origins` gives the places of the originals, if the run sees them elsewhere than we do.
        """
        self.app.stage(target, user_files.moved(config, _BUNDLED, self.app.is_reference))
        if (self.folder / COPIES).exists():
            shutil.copytree(self.folder / COPIES, target / _BUNDLED)
        if origins:
            write_text(target / _BUNDLED / ORIGINS, json.dumps(origins))
        return target


def trains_without_messages(app: App, air: AirSettings) -> bool:
    """Whether the inline runtime trains all clients of this run in one call."""
    has_noisy_downlink = air.has_channel and air.chosen_impairments.has("download")
    return is_as_shipped(app) and not has_noisy_downlink


@contextlib.contextmanager
def emulator_for(job: Job) -> Iterator[dict[str, str]]:
    """Start an emulator if the job needs one, and yield the ServerApp's environment."""
    if not job.needs_emulator:
        yield environment()
        return
    from flower_aircomp.emulator.process import EmulatorProcess

    with EmulatorProcess(job.logs / "emulator.log") as emulator:
        emulator.wait_until_ready()
        yield environment() | emulator.environment
