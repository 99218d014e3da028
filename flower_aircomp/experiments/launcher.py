"""Starting an experiment, or going on with one, and watching it to its end."""

import contextlib
import itertools
import secrets
import shutil
import time
from collections.abc import Generator, Iterator, Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, RunFailedError, SettingError
from flower_aircomp.base.events.event import Failure, RunWarning
from flower_aircomp.base.events.failures import DiskFull
from flower_aircomp.base.events.launching import ChangedUnderWay
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.resuming import (
    changed_inputs,
    changed_since_start,
    differing,
    have_changed,
    missing_state,
)
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.experiments.thread_lock import pause
from flower_aircomp.runtimes import Launch, open_runtime
from flower_aircomp.runtimes.failures import cause_of_failure
from flower_aircomp.runtimes.job import FAILED, Job
from flower_aircomp.runtimes.tracebacks import users_traceback
from flower_aircomp.store import user_files
from flower_aircomp.store.checkpoint_file import summary
from flower_aircomp.store.columns import Row
from flower_aircomp.store.files import writing
from flower_aircomp.store.folder import (
    EARLIER,
    LAUNCHER_LOCK,
    WRITER_LOCK,
    RunFolder,
    locked,
    versions,
)
from flower_aircomp.store.formats import FINGERPRINTS, RESULTS_VERSION

_ROUNDS = "num-server-rounds"
_AGAIN = ".again"
# How long the processes of a killed run get to go away.
_LEFTOVER_SECONDS = 20
_LAST_BYTES = 2**16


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

    def warn(self, warning: RunWarning) -> None:
        """The user should know this."""

    def warn_of_run(self, warning: RunWarning) -> None:
        """A run has given a warning, which its folder keeps too."""
        self.warn(warning)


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
    config, about = folder.settings()
    with locked(folder.path, LAUNCHER_LOCK):
        if folder.is_finished() and rounds in (None, config.get(_ROUNDS)):
            watcher.note(
                f"The run in {folder.path} has finished already. --rounds takes it further."
            )
            return
        more = [] if rounds is None else [(_ROUNDS, rounds)]
        with locked(folder.path, WRITER_LOCK, _LEFTOVER_SECONDS):
            requested = RequestedSettings.gather(None, folder.config_file, more, runtime, workers)
            experiment = requested.resolve()
        check_runtime(experiment.runtime)
        done = len(folder.rounds())
        if rounds is not None and done > rounds:
            raise SettingError(f"--rounds {rounds} is the total, and the run has {done} already.")
        changed = changed_inputs(experiment, about)
        obstacle = f"{have_changed(changed)} since the run began" if changed else ""
        obstacle = obstacle or missing_state(experiment, folder)
        if obstacle:
            watcher.note(
                f"{obstacle}, so the run starts again from round 1. What the folder holds stays "
                f"until the new run is complete, and then moves to {folder.path / EARLIER}."
            )
            _run_again(experiment, folder, watcher)
            return
        _reopen(experiment, folder, watcher)
        with open_runtime(experiment.runtime) as launch:
            wait(watch(experiment, folder, watcher, launch))


def wait(steps: Generator[None, None, None]) -> None:
    """Drive the steps of one run to their end."""
    with contextlib.closing(steps):
        for _ in steps:
            pause()


def running(
    experiment: Experiment, folder: RunFolder, watcher: Watcher, launch: Launch
) -> Generator[None, None, None]:
    """Do as `run` does, but yield in place of waiting, so that several can go side by side."""
    with created(experiment, folder, watcher):
        yield from watch(experiment, folder, watcher, launch)


@contextlib.contextmanager
def created(experiment: Experiment, folder: RunFolder, watcher: Watcher) -> Iterator[None]:
    """Make a run's folder and hold its lock."""
    app = experiment.app
    about: dict[str, Any] = {"runtime": experiment.runtime, **experiment.marks}
    if not app.is_reference:
        about["app"] = str(app.folder)
    if experiment.workers:
        about["workers"] = experiment.workers
    if options := experiment.plugin_options():
        about["options"] = options
    notes = experiment.notes()
    if notes:
        about["notes"] = notes
    about["fingerprints"] = experiment.fingerprints()
    if files := experiment.files():
        about["files"] = files
    sources = user_files.needed(experiment.config, app.is_reference)
    with folder.created(experiment.stored_config, about, sources):
        _set_apart({"files": differing(files, experiment.files())}, folder, watcher)
        for message in notes:
            watcher.note(message)
        for warning in experiment.warnings():
            _warn(warning, folder, watcher)
        yield


def going_on(
    experiment: Experiment, folder: RunFolder, watcher: Watcher, launch: Launch
) -> Generator[None, None, None]:
    """Do as `running` does, for an unfinished run that is known to be able to go on exactly."""
    with locked(folder.path, LAUNCHER_LOCK):
        with locked(folder.path, WRITER_LOCK, _LEFTOVER_SECONDS):
            _reopen(experiment, folder, watcher)
        yield from watch(experiment, folder, watcher, launch)


def _run_again(experiment: Experiment, folder: RunFolder, watcher: Watcher) -> None:
    """Run from round 1 in a hidden folder, whose results then take the place of the folder's."""
    again = RunFolder(folder.path / _AGAIN)
    shutil.rmtree(again.path, ignore_errors=True)
    run(experiment, again, watcher)
    folder.replace_results(again)


def _reopen(experiment: Experiment, folder: RunFolder, watcher: Watcher) -> None:
    """Prepare a folder for the further rounds of `experiment`."""
    _, about = folder.settings()
    then = about.get("versions", {})
    libraries = [name for name, now in versions().items() if then.get(name, now) != now]
    if libraries:
        watcher.note(
            f"The run began with other versions of {', '.join(libraries)}, so it may not equal an "
            "unbroken one bit for bit."
        )
    began_with = about["fingerprints"]["results"]
    if began_with.rpartition(", then ")[2] != RESULTS_VERSION:  # so that it counts as neither's
        about["fingerprints"]["results"] = f"{began_with}, then {RESULTS_VERSION}"
    folder.reopen(experiment.stored_config, about)
    has_checkpoint = folder.checkpoint_file.exists()
    done = summary(folder.checkpoint_file).round if has_checkpoint else 0
    folder.keep_rounds(done)
    task = experiment.task
    # The reference app evaluates its last round, which is now no longer the last.
    goes_on = not experiment.air.budget().after(folder.rounds()).last_round
    if task and goes_on and done % task.evaluate_every and done < task.num_server_rounds:
        folder.forget_evaluation(done)


def _set_apart(changed: Mapping[str, list[str]], folder: RunFolder, watcher: Watcher) -> None:
    """Give a run digests that no other has, for the inputs that changed under it."""
    names = [FINGERPRINTS.get(key, key) for keys in changed.values() for key in keys]
    if not names:
        return
    config, about = folder.settings()
    for table, keys in changed.items():
        about[table] = about.get(table, {}) | dict.fromkeys(keys, f"unknown {secrets.token_hex(4)}")
    folder.write_settings(config, about)
    _warn(ChangedUnderWay(have_changed(names)), folder, watcher)


def _warn(warning: RunWarning, folder: RunFolder, watcher: Watcher) -> None:
    folder.add_warning(warning)
    watcher.warn_of_run(warning)


def watch(
    experiment: Experiment, folder: RunFolder, watcher: Watcher, launch: Launch
) -> Generator[None, None, None]:
    """Launch the run of a folder that is ready, and follow it to its end."""
    logs = folder.path / "logs"
    with writing(logs):
        logs.mkdir(exist_ok=True)
    rounds_shown = len(folder.rounds())
    folder.events.remove(lambda event: isinstance(event, Failure))  # of an earlier attempt
    events_shown = len(folder.events.read())
    began = time.time() - 1

    def show_progress() -> None:
        nonlocal rounds_shown, events_shown
        for row in folder.rounds(skip=rounds_shown):
            rounds_shown += 1
            watcher.round_ended(folder, row)
        for event in folder.events.read()[events_shown:]:
            events_shown += 1
            if isinstance(event, RunWarning):
                watcher.warn_of_run(event)

    job = Job(
        experiment.app,
        experiment.config,
        experiment.air,
        folder.path,
        experiment.chosen_workers,
        experiment.data_reading,
        is_only_ours=not folder.settings()[1].get("files"),
    )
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
    if status:
        cause = DiskFull() if disk_is_full else cause_of_failure(child, folder.events)
        kind = RunFailedError if status == FAILED and not disk_is_full else AirCompError
        raise kind(f"{cause}\n{users_traceback(logs, began)}The logs are in {logs}.")
    _set_apart(changed_since_start(experiment, folder.settings()[1]), folder, watcher)
    folder.mark_finished()
