"""Running the points of a grid, each in a run folder of its own."""

import contextlib
import math
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, RunFailedError
from flower_aircomp.experiments import launcher, remote
from flower_aircomp.experiments.grid import GridPoint
from flower_aircomp.experiments.stored_runs import StoredRuns
from flower_aircomp.experiments.thread_lock import pause
from flower_aircomp.runtimes import Launch, memory, open_runtime
from flower_aircomp.store.folder import LAUNCHER_LOCK, RunFolder, locked

_MOST_SUBMITTED = 2000
_ATTEMPTS = 2
Ended = Callable[[GridPoint, RunFolder, AirCompError | None], Sequence[GridPoint] | None]
"""Is told of a run's end. It may return further points to run."""


class Retries:
    """Has a run played again if it was lost, as with a killed worker, and did not fail itself."""

    def __init__(self) -> None:
        self._losses = Counter[str]()

    def is_due(self, point: GridPoint, error: AirCompError | None) -> bool:
        """Whether the run that has ended so is to be played again. Too many losses are an error."""
        if error is None or isinstance(error, RunFailedError):
            return False
        self._losses[point.name] += 1
        if self._losses[point.name] == _ATTEMPTS:
            raise AirCompError(
                f"The run {point.label} was lost {_ATTEMPTS} times. The same command goes on from "
                f"here. {error}"
            )
        return True


def check_folder(path: Path) -> None:
    """Refuse a folder that cannot take a comparison."""
    if RunFolder(path).config_file.exists():
        raise AirCompError(f"{path} holds a single run. Choose another folder.")


def compare(
    points: Sequence[GridPoint],
    stored: StoredRuns,
    watcher: launcher.Watcher,
    ended: Ended,
    executor: Any = None,
) -> list[RunFolder]:
    """Run the grid points for which no stored run is kept, and go on past any that fail.

    It returns the folders of the points' runs that the comparison then holds.
    """
    points = list(points)
    with locked(stored.path, LAUNCHER_LOCK):
        stored.plan(points, watcher)
        interrupted = True
        try:
            _run_side_by_side(points, stored, watcher, ended, executor)
            interrupted = False
        finally:
            stored.close(points, interrupted)
    folders = map(stored.folder_for, points)
    return [run for run in folders if run.config_file.exists() and not stored.is_staged(run)]


def _run_side_by_side(
    points: list[GridPoint],
    stored: StoredRuns,
    watcher: launcher.Watcher,
    ended: Ended,
    executor: Any,
) -> None:
    """Run the points, and append to them those that `ended` returns."""
    waiting = deque(points)
    pool = None if executor is None else remote.Pool(executor, watcher)

    def steps_of(point: GridPoint, launch: Launch) -> Generator[None, None, None]:
        experiment = point.experiment
        folder = stored.folder_for(point)
        try:
            if pool and not folder.is_finished():
                yield from remote.running(experiment, folder, watcher, pool)
            elif not folder.config_file.exists():
                yield from launcher.running(experiment, folder, watcher, launch)
            elif not folder.is_finished():
                yield from launcher.going_on(experiment, folder, watcher, launch)
            folder = stored.take_in(point)
            folder.set_marks(experiment.marks)
        except AirCompError as error:
            further = ended(point, folder, error)
        else:
            further = ended(point, folder, None)
        if further:
            stored.plan(further, watcher)
            points.extend(further)
            waiting.extend(further)

    with contextlib.ExitStack() as stack:
        if pool:
            stack.callback(pool.close)
        at_once = _MOST_SUBMITTED if pool else _at_once(points)
        runtime = "inline" if pool else points[0].experiment.runtime
        launch = stack.enter_context(open_runtime(runtime, stored.path))
        under_way: list[Generator[None, None, None]] = []
        while waiting or under_way:
            while waiting and len(under_way) < at_once:
                steps = steps_of(waiting.popleft(), launch)
                under_way.append(stack.enter_context(contextlib.closing(steps)))
            under_way = [steps for steps in under_way if next(steps, "ended") is None]
            if under_way and (len(under_way) == at_once or not waiting):
                pause()


def _at_once(points: Sequence[GridPoint]) -> int:
    """Return how many runs go side by side: enough to keep the cores busy, if memory allows.

    Runs on a GPU take turns, since the size of one in its memory is not known ahead. So do another
    app's, which may write the same files or want the same device.
    """
    experiments = [point.experiment for point in points]
    runtime = experiments[0].runtime
    if runtime == "inline" and experiments[0].workers:
        return experiments[0].workers
    tasks = [experiment.task for experiment in experiments]
    are_on_cpu = all(task and task.device == "cpu" for task in tasks)
    cores = memory.cores()
    if runtime not in ("local", "inline") or not are_on_cpu or cores == 1:
        return 1
    processes = [experiment.processes for experiment in experiments]
    by_data = {experiment.task and experiment.task.data: experiment for experiment in experiments}
    data_mib = max(experiment.data_mib() for experiment in by_data.values())
    run_mib = memory.needed_mib(runtime, max(processes)) + 2 * data_mib
    room = int(memory.machine_mib() / 2 // run_mib)
    wanted = cores if runtime == "inline" else 1 + math.ceil(cores / min(processes))
    return max(1, min(wanted, room))
