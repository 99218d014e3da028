"""Running the points of a grid, each in a run folder of its own."""

import contextlib
import itertools
import math
import os
from collections import deque
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.experiments import launcher, remote, sameness
from flower_aircomp.experiments.grid import GridPoint
from flower_aircomp.experiments.turns import pause
from flower_aircomp.recording.folder import LAUNCHER_LOCK, RunFolder, locked
from flower_aircomp.runtimes import Launch, memory, open_runtime

_MOST_SUBMITTED = 2000
Ended = Callable[[GridPoint, RunFolder, AirCompError | None], None]


def compare(
    points: Sequence[GridPoint],
    path: Path,
    watcher: launcher.Watcher,
    ended: Ended,
    executor: Any = None,
) -> list[RunFolder]:
    """Run the grid points that have not finished, past any that fail, and return all folders."""
    if RunFolder(path).config_file.exists():
        raise AirCompError(f"{path} holds a single run. Choose another folder.")
    folders: dict[str, RunFolder] = {}
    pool = None if executor is None else remote.Pool(executor, watcher)

    def play(point: GridPoint, launch: Launch) -> Generator[None, None, None]:
        folder = RunFolder(path / point.name)
        try:
            folder = folders[point.name] = _folder_for(point, path, watcher)
            if folder.config_file.exists() and not folder.finished_mark.exists():
                launcher.copy_user_files(point.experiment, folder)
            if pool and not folder.finished_mark.exists():
                yield from remote.running(point.experiment, folder, watcher, pool)
            elif not folder.config_file.exists():
                yield from launcher.running(point.experiment, folder, watcher, launch)
            elif not folder.finished_mark.exists():
                experiment = point.experiment
                yield from launcher.resuming(
                    folder, watcher, experiment.runtime, experiment.workers, launch=launch
                )
        except AirCompError as error:
            ended(point, folder, error)
        else:
            ended(point, folder, None)

    with contextlib.ExitStack() as stack:
        stack.enter_context(locked(path, LAUNCHER_LOCK))
        if pool:
            stack.callback(pool.close)
        at_once = _MOST_SUBMITTED if pool else _at_once(points)
        runtime = "inline" if pool else points[0].experiment.runtime
        launch = stack.enter_context(open_runtime(runtime))
        waiting: deque[Generator[None, None, None]] = deque()
        for point in points:
            waiting.append(stack.enter_context(contextlib.closing(play(point, launch))))
        under_way: list[Generator[None, None, None]] = []
        while waiting or under_way:
            while waiting and len(under_way) < at_once:
                under_way.append(waiting.popleft())
            under_way = [steps for steps in under_way if next(steps, "ended") is None]
            if under_way and (len(under_way) == at_once or not waiting):
                pause()
    return [folders[point.name] for point in points if point.name in folders]


def _at_once(points: Sequence[GridPoint]) -> int:
    """Return how many runs go side by side: enough to keep the cores busy, if memory allows.

    Another app's runs may write the same files or want the same device, so they take turns.
    """
    experiments = [point.experiment for point in points]
    runtime = experiments[0].runtime
    if runtime == "inline" and experiments[0].workers:
        return experiments[0].workers
    tasks = [experiment.task for experiment in experiments]
    are_on_cpu = all(task and task.device == "cpu" for task in tasks)
    cores = _cores()
    if runtime not in ("local", "inline") or not are_on_cpu or cores == 1:
        return 1
    processes = [experiment.processes for experiment in experiments]
    by_data = {experiment.task and experiment.task.data: experiment for experiment in experiments}
    data_mib = max(experiment.data_mib() for experiment in by_data.values())
    run_mib = memory.needed_mib(runtime, max(processes)) + 2 * data_mib
    room = int(memory.machine_mib() / 2 // run_mib)
    wanted = cores if runtime == "inline" else 1 + math.ceil(cores / min(processes))
    return max(1, min(wanted, room))


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _folder_for(point: GridPoint, path: Path, watcher: launcher.Watcher) -> RunFolder:
    """Return the folder that holds this point's run, or a free one. A stale one is left alone."""
    prints = point.experiment.fingerprints()
    stale = []
    other_names = dict.fromkeys(point.aliases).keys() - {point.name}
    numbered = (f"{point.name}_{number}" for number in itertools.count(2))
    for name in itertools.chain(other_names, [point.name], numbered):
        folder = RunFolder(path / name)
        if folder.config_file.exists():
            config, _ = folder.settings()
            sameness.adopt_old_objects(point.experiment, folder, prints)
            changes = sameness.changes(point.experiment, folder, prints)
            if config.get("num-server-rounds") != point.experiment.config.get("num-server-rounds"):
                changes.append("the number of rounds")
            if not changes:
                return folder
            stale = changes
        elif name.startswith(point.name):
            break
    if stale:
        watcher.warn(
            f"{sameness.in_words(stale)} changed since earlier runs in {path} were made. "
            "They are kept, but not used: those settings run again, in new folders."
        )
    return folder
