"""What every runtime is given, and how each tells of a failure.

A runtime's `launch` is a context manager that starts a job and yields one process, whose exit
status is the run's. Leaving the context ends all that it started.
"""

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from flower_aircomp.base.keys import PREFIX
from flower_aircomp.base.processes.ending import KILLED
from flower_aircomp.base.processes.logs import Logged
from flower_aircomp.base.user_code.sources import ORIGINS
from flower_aircomp.emulator import wire
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.recording import user_files
from flower_aircomp.recording.files import write_text
from flower_aircomp.recording.formats import FOLDER_KEY, PREPARED_KEY
from flower_aircomp.recording.user_files import COPIES
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.sources import is_as_shipped
from flower_aircomp.runtimes.surroundings import environment

FAILED = 1
"""The exit status of a run that ended by its own settings and code."""
_BUNDLED = "aircomp_plugins"
_FAILURE_MARK = "The run failed: "


@dataclass(frozen=True)
class Job:
    """One run of an app."""

    app: App
    config: dict[str, Any]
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
        air = AirSettings.given_in(self.config)
        given = air.get("emulator") or os.environ.get(wire.ADDRESS_VARIABLE)
        return air.get("code") != "none" and not given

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


def settings_on_air(config: Mapping[str, Any]) -> AirSettings | None:
    """Ours in a run config, if it says that a channel is used."""
    names = AirSettings.names_in(config)
    # An app that declares no `code` may mean something else by `channel`.
    ours = {name: config[name] for name in names.values() if "code" in names or PREFIX in name}
    air = AirSettings.from_config(ours)
    return air if ours and air.has_channel else None


def trains_without_messages(app: App, config: Mapping[str, Any]) -> bool:
    """Whether the inline runtime trains all clients of this run in one call."""
    if not is_as_shipped(app):
        return False
    air = settings_on_air(config)
    return not (air and air.stages.impairments.has("download"))


def channel_files(config: Mapping[str, Any]) -> list[Path]:
    """The files that the server reads for the channel of this run config."""
    air = settings_on_air(config)
    return air.stages.channel.files if air else []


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


def report_failure(cause: str) -> None:
    """Write the cause where `cause_of_failure` finds it."""
    sys.stdout.flush()
    print(f"{_FAILURE_MARK}{' '.join(cause.split())}", file=sys.stderr, flush=True)


def fail(cause: str) -> NoReturn:
    """End a runtime's child with that."""
    report_failure(cause)
    raise SystemExit(FAILED)


def cause_of_failure(child: Logged) -> str:
    """Why a child ended with a status other than 0."""
    output = child.output()
    status = child.wait()
    if _FAILURE_MARK in output:
        return output.rpartition(_FAILURE_MARK)[2].partition("\n")[0].strip()
    if status == KILLED:
        return (
            "The run's process was killed. The system does that when it runs out of memory, and "
            "a cluster's scheduler does it at a job's limit of memory or time."
        )
    last = output.strip().rpartition("\n")[2]
    return f"A process ended with status {status}. Its last line: {last or '(none)'}"
