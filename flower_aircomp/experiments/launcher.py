"""Starting an experiment, or going on with one, and watching it to its end."""

import importlib
import itertools
import shutil
import time
from pathlib import Path

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.experiments.folder import (
    LAUNCHER_LOCK,
    WRITER_LOCK,
    Row,
    RunFolder,
    locked,
    versions,
)
from flower_aircomp.experiments.settings import Experiment, Wishes
from flower_aircomp.experiments.storage import writing
from flower_aircomp.plugin.server.warning import MARK
from flower_aircomp.runtimes.job import Job, cause_of_failure

INEXACT_RESUME = (
    "With error-feedback, what the clients carried is lost: it starts from zero, so this run is "
    "no longer exactly the unbroken one."
)
# How long the processes of a killed run get to go away.
_LEFTOVER_SECONDS = 20
_LAST_BYTES = 2**16
_DISK_FULL = "The disk is full. The last checkpoint is whole: free some space, then use --resume."


class Watcher:
    """Is told of a run as it goes. This one ignores it all."""

    def started(self, experiment: Experiment, folder: RunFolder) -> None:
        """The processes are about to start."""

    def round_ended(self, row: Row) -> None:
        """A line was added to rounds.jsonl."""

    def warn(self, message: str) -> None:
        """The user should know this."""


def fresh_path(parent: Path) -> Path:
    """A new folder, named by the time."""
    stamp = time.strftime("%Y%m%d-%H%M%S")
    with writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
        for name in itertools.chain([stamp], (f"{stamp}-{n}" for n in itertools.count(2))):
            try:
                (parent / name).mkdir()
                break
            except FileExistsError:
                continue
    return parent / name


def check_runtime(runtime: str) -> None:
    """Fail now if the runtime cannot work, before a folder is made."""
    if runtime == "docker":
        from flower_aircomp.runtimes.docker import compose_command

        compose_command()


def run(experiment: Experiment, folder: RunFolder, watcher: Watcher) -> None:
    """Run an experiment into a new folder."""
    app = experiment.app
    about = {"runtime": experiment.runtime} | ({} if app.is_reference else {"app": str(app.folder)})
    with folder.created(experiment.config, about):
        for message in experiment.warnings():
            folder.add_warning(message)
            watcher.warn(message)
        _watch(experiment, folder, watcher)


def resume(folder: RunFolder, watcher: Watcher, runtime: str | None = None) -> None:
    """Go on from the folder's checkpoint. A finished run is left as it is."""
    config, about = folder.settings()
    with locked(folder.path, LAUNCHER_LOCK):
        if folder.finished_mark.exists():
            watcher.warn(f"The run in {folder.path} has finished already.")
            return
        with locked(folder.path, WRITER_LOCK, _LEFTOVER_SECONDS):
            experiment = Wishes.gather(config_file=folder.config_file, runtime=runtime).resolve()
        check_runtime(experiment.runtime)
        if folder.checkpoint_file.exists():
            if config.get("error-feedback") and config.get("code") != "none":
                watcher.warn(INEXACT_RESUME)
            then = about.get("versions", {})
            if changed := [name for name, now in versions().items() if then.get(name, now) != now]:
                watcher.warn(
                    f"The run began with other versions of {', '.join(changed)}, so it may not "
                    "equal an unbroken one bit for bit."
                )
        _watch(experiment, folder, watcher)


def _watch(experiment: Experiment, folder: RunFolder, watcher: Watcher) -> None:
    job = Job(experiment.app, experiment.config, folder.path)
    with writing(job.logs):
        job.logs.mkdir(exist_ok=True)
    runtime = importlib.import_module(f"flower_aircomp.runtimes.{experiment.runtime}")
    seen = len(folder.rounds()) if folder.checkpoint_file.exists() else 0
    if not seen and folder.rounds():
        watcher.warn("The run has no checkpoint to go on from, so it begins anew.")
        folder.keep_rounds(0)
    watcher.started(experiment, folder)
    with runtime.launch(job) as child:
        status = None
        while status is None:
            status = child.wait(0.1)
            for row in folder.rounds(skip=seen):
                seen += 1
                watcher.round_ended(row)
            for line in child.new_lines():
                if message := line.partition(MARK)[2].strip():
                    folder.add_warning(message)
                    watcher.warn(message)
        # With no room left, the child could not even write down why it failed.
        full = status and shutil.disk_usage(folder.path).free < _LAST_BYTES
    if status:
        cause = _DISK_FULL if full else cause_of_failure(child)
        raise AirCompError(f"{cause}\nThe logs are in {job.logs}.")
    with writing(folder.path):
        folder.finished_mark.touch()
