"""Starting an experiment, or going on with one, and watching it to its end."""

import contextlib
import itertools
import shutil
import time
from collections.abc import Generator, Iterator, Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, RunFailedError, SettingError
from flower_aircomp.base.processes.children import LogFile
from flower_aircomp.experiments import sameness
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.experiments.turns import pause
from flower_aircomp.plugin.server.log import MARK
from flower_aircomp.recording import inputs, user_files
from flower_aircomp.recording.columns import Row
from flower_aircomp.recording.files import writing
from flower_aircomp.recording.folder import (
    LAUNCHER_LOCK,
    WRITER_LOCK,
    RunFolder,
    locked,
    versions,
)
from flower_aircomp.runtimes import Launch, open_runtime
from flower_aircomp.runtimes.job import FAILED, Job, cause_of_failure
from flower_aircomp.runtimes.tracebacks import users_traceback

_ROUNDS = "num-server-rounds"
# How long the processes of a killed run get to go away.
_LEFTOVER_SECONDS = 20
_LAST_BYTES = 2**16
_DISK_FULL = "The disk is full. The last checkpoint is whole: free some space, then use --resume."


class Watcher:
    """Is told of a run as it goes. This base class ignores all that it is told."""

    def started(self, experiment: Experiment, folder: RunFolder) -> None:
        """The processes are about to start."""

    def waiting(self) -> None:
        """The processes are starting, so there is time to prepare what comes after the run."""

    def round_ended(self, folder: RunFolder, row: Row) -> None:
        """A line was added to rounds.jsonl."""

    def note(self, message: str) -> None:
        """A choice was made for the user."""

    def warn(self, message: str) -> None:
        """The user should know this."""


def fresh_path(parent: Path) -> Path:
    """Make a new folder that is named by the time, and return its path."""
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
    with open_runtime(experiment.runtime) as launch:
        wait(running(experiment, folder, watcher, launch))


def resume(
    folder: RunFolder,
    watcher: Watcher,
    runtime: str | None = None,
    workers: int | None = None,
    rounds: int | None = None,
) -> None:
    """Go on from the folder's checkpoint, to `rounds` in all. A finished run is left as it is."""
    wait(resuming(folder, watcher, runtime, workers, rounds))


def wait(steps: Generator[None, None, None]) -> None:
    """Drive the steps of one run to their end."""
    with contextlib.closing(steps):
        for _ in steps:
            pause()


def running(
    experiment: Experiment, folder: RunFolder, watcher: Watcher, launch: Launch
) -> Generator[None, None, None]:
    """Do as `run` does, but yield in place of waiting, so that several can go side by side."""
    with created(experiment, folder, watcher) as prints:
        yield from watch(experiment, folder, watcher, launch, prints)


@contextlib.contextmanager
def created(
    experiment: Experiment, folder: RunFolder, watcher: Watcher
) -> Iterator[dict[str, str]]:
    """Make a run's folder and hold its lock. The context's value is the run's fingerprints."""
    app = experiment.app
    prints = experiment.fingerprints()
    about: dict[str, Any] = {"runtime": experiment.runtime}
    if not app.is_reference:
        about["app"] = str(app.folder)
    if experiment.workers:
        about["workers"] = experiment.workers
    if options := experiment.plugin_options():
        about["options"] = options
    notes = experiment.notes()
    if notes:
        about["notes"] = notes
    user_files.needed(experiment.config, app.is_reference)  # refuses before there is a folder
    with folder.created(_as_stored(experiment), about | {"fingerprints": prints}):
        copy_user_files(experiment, folder)
        for message in notes:
            watcher.note(message)
        for message in experiment.warnings():
            _warn(message, folder, watcher)
        yield prints


def copy_user_files(experiment: Experiment, folder: RunFolder) -> None:
    """Give a run its copies of the user's files, also in place of any that a kill cut short."""
    files = user_files.needed(experiment.config, experiment.app.is_reference)
    user_files.copy(files, folder.path / user_files.COPIES)


def resuming(
    folder: RunFolder,
    watcher: Watcher,
    runtime: str | None = None,
    workers: int | None = None,
    rounds: int | None = None,
    launch: Launch | None = None,
) -> Generator[None, None, None]:
    """Do as `resume` does, but yield in place of waiting."""
    config, about = folder.settings()
    with locked(folder.path, LAUNCHER_LOCK), contextlib.ExitStack() as stack:
        if folder.finished_mark.exists() and rounds in (None, config.get(_ROUNDS)):
            watcher.warn(
                f"The run in {folder.path} has finished already. --rounds takes it further."
            )
            return
        more = [] if rounds is None else [(_ROUNDS, rounds)]
        with locked(folder.path, WRITER_LOCK, _LEFTOVER_SECONDS):
            experiment = RequestedSettings.gather(
                None, folder.config_file, more, runtime, workers
            ).resolve()
        check_runtime(experiment.runtime)
        prints = experiment.fingerprints()
        kept = dict(about)
        if rounds is not None:
            _check_rounds(folder, rounds)
        if folder.checkpoint_file.exists():
            changed = sameness.changes(experiment, folder, prints)
            for message in _warnings_of_resuming(about, changed):
                _warn(message, folder, watcher)
            if changed:  # it is then like no other run
                kept["fingerprints"] = _marked(about.get("fingerprints", {}), prints)
        else:
            kept["fingerprints"] = prints
            inputs.Inputs(folder.path).forget()
        if rounds is not None or kept != about:
            folder.reopen(_as_stored(experiment), kept)
        launch = launch or stack.enter_context(open_runtime(experiment.runtime))
        yield from watch(experiment, folder, watcher, launch, prints)


def _marked(then: Mapping[str, str], now: Mapping[str, str]) -> dict[str, str]:
    """Return the fingerprints of a run that went on after a change. No other run has them."""
    changed = [key for key in then if now.get(key) != then[key]] or ["source"]
    return {**then, **{key: f"{then.get(key, '')}+" for key in changed}}


def _as_stored(experiment: Experiment) -> dict[str, Any]:
    return user_files.moved(experiment.config, user_files.COPIES, experiment.app.is_reference)


def _check_rounds(folder: RunFolder, rounds: int) -> None:
    done = len(folder.rounds())
    if done > rounds:
        raise SettingError(f"--rounds {rounds} is the total, and the run has {done} already.")
    if (done or folder.finished_mark.exists()) and not folder.checkpoint_file.exists():
        raise SettingError(
            f"{folder.path} has no checkpoint to go on from. Run the app again with more rounds."
        )


def _warnings_of_resuming(about: Mapping[str, Any], changed: list[str]) -> Iterator[str]:
    if changed:
        yield (
            f"{sameness.in_words(changed)} changed after this run began, so its earlier and later "
            "rounds are of different experiments. It is pooled with no other run."
        )
    then = about.get("versions", {})
    libraries = [name for name, now in versions().items() if then.get(name, now) != now]
    if libraries:
        yield (
            f"The run began with other versions of {', '.join(libraries)}, so it may not equal an "
            "unbroken one bit for bit."
        )


def _warn(message: str, folder: RunFolder, watcher: Watcher) -> None:
    folder.add_warning(message)
    watcher.warn(message)


def watch(
    experiment: Experiment,
    folder: RunFolder,
    watcher: Watcher,
    launch: Launch,
    fingerprints: Mapping[str, str],
) -> Generator[None, None, None]:
    """Launch the run of a folder that is ready, and follow it to its end."""
    logs = folder.path / "logs"
    with writing(logs):
        logs.mkdir(exist_ok=True)
    if folder.rounds() and not folder.checkpoint_file.exists():
        watcher.warn("The run has no checkpoint to go on from, so it begins anew.")
        folder.keep_rounds(0)
    rounds_shown = len(folder.rounds())
    log = LogFile(logs / "server.log")
    began = time.time() - 1

    def show_progress() -> None:
        nonlocal rounds_shown
        for row in folder.rounds(skip=rounds_shown):
            rounds_shown += 1
            watcher.round_ended(folder, row)
        for line in log.new_lines():
            if message := line.partition(MARK)[2].strip():
                _warn(message, folder, watcher)

    data = fingerprints.get("data", "")
    job = Job(experiment.app, experiment.config, folder.path, experiment.workers, data)
    inputs.add_named(folder.path, job.app.folder, sameness.unseen_inputs(experiment))
    watcher.started(experiment, folder)
    with launch(job) as child:
        watcher.waiting()
        status = child.wait(0)
        show_progress()
        while status is None:
            yield
            status = child.wait(0)
            show_progress()
        # With no room left, the child could not even write down why it failed.
        disk_is_full = status and shutil.disk_usage(folder.path).free < _LAST_BYTES
    if not disk_is_full:
        inputs.Inputs(folder.path).settle(job.app.folder, sameness.fingerprinted(experiment))
    if status:
        cause = _DISK_FULL if disk_is_full else cause_of_failure(child)
        kind = RunFailedError if status == FAILED and not disk_is_full else AirCompError
        raise kind(f"{cause}\n{users_traceback(logs, began)}The logs are in {logs}.")
    with writing(folder.path):
        folder.finished_mark.touch()
