"""`run`, `compare` and `load`: for Python users, and under the command."""

import os
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.events.launching import SetAndVaried
from flower_aircomp.base.text.progress import note, note_warning, progress_bar
from flower_aircomp.experiments import comparison, launcher
from flower_aircomp.experiments.grid import Grid, default_path
from flower_aircomp.experiments.progress import (
    ComparisonPrinter,
    RoundPrinter,
    finish,
    finish_comparison,
)
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.experiments.stored_runs import StoredRuns
from flower_aircomp.experiments.thread_lock import turn
from flower_aircomp.experiments.tuned_grid import NO_TUNING, RequestedTuning, TunedGrid
from flower_aircomp.results.run import Run
from flower_aircomp.results.study import Study, find_runs
from flower_aircomp.runtimes import warm_up
from flower_aircomp.store.folder import RunFolder

Where = str | os.PathLike[str]


@turn()
def run(
    app: Where | None = None,
    *,
    config: Where | None = None,
    out: Where | None = None,
    runtime: str | None = None,
    workers: int | None = None,
    schemes: Mapping[str, Mapping[str, Any]] | None = None,
    **settings: Any,
) -> Run:
    """Run one experiment into a run folder, write its report, and return its results.

    It prints a line for each round.

    Parameters
    ----------
    app : path, optional
        A Flower app's folder. By default the reference app runs.
    config : path, optional
        A TOML file of settings.
    out : path, optional
        A new run folder; by default one under runs/.
    runtime : {"local", "inline", "superlink", "docker"}, optional
        Where the clients run. By default "local", or that of a run's config.toml.
    workers : int, optional
        In the local runtime, how many processes the clients run in; by default one each.
    schemes : mapping, optional
        Schemes of your own, as in {"mine": {"code": "analog"}}, for the setting `scheme`.
    **settings
        Those of docs/settings.md, with underscores for hyphens. They override the file.

    Returns
    -------
    Run
        Its `settings`, `rounds`, `clients`, `model` and `path`.

    Raises
    ------
    SettingError
        If a setting is refused.
    AirCompError
        If the run fails. The message has the cause.

    Examples
    --------
    >>> import contextlib, io, tempfile
    >>> with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
    ...     result = run(code="analog", num_server_rounds=2, runtime="inline", out=out)
    >>> result.rounds["aircomp-heard"].tolist()
    [10, 10]
    """
    requested = RequestedSettings.gather(
        _path(app), _path(config), list(settings.items()), runtime, workers, schemes=schemes
    )
    return run_requested(requested, _path(out))


@turn()
def compare(
    vary: Mapping[str, Iterable[Any]] | None = None,
    app: Where | None = None,
    *,
    config: Where | None = None,
    out: Where | None = None,
    runtime: str | None = None,
    workers: int | None = None,
    executor: Any = None,
    resume: bool = False,
    schemes: Mapping[str, Mapping[str, Any]] | None = None,
    tune: Mapping[str, Iterable[Any]] | bool | None = None,
    tune_by: str | None = None,
    trials: int | None = None,
    **settings: Any,
) -> Study:
    """Run every combination of the values in `vary`, write one report, and return the study.

    The same call again keeps the runs that use only this package's code, and completes those of
    them that are unfinished. It repeats the runs that use any code of yours, unless you `resume`.

    Parameters
    ----------
    vary : mapping, optional
        The values of each setting, as a list or as text such as "-20..20:5". A key may be one
        option of a spec, as `code.base` is. It adds to the [vary] table of `config`.
    app : path, optional
        A Flower app's folder. By default the reference app runs.
    config : path, optional
        A TOML file of settings.
    out : path, optional
        The folder for the run folders and the report. By default it is under runs/, with a name
        that depends on the grid alone.
    runtime : {"local", "inline", "superlink", "docker"}, optional
        Where the clients run. By default "local", or that of a run's config.toml.
    workers : int, optional
        In the local runtime, how many processes a run's clients run in; by default one each.
        Inline, how many runs go at once; by default one for each core with the reference app on
        the CPU, as far as memory allows, and else one.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Its workers then execute the runs.
    resume : bool, default False
        Keep the earlier runs of your own code too, if their settings, the app's bundle and the
        files that you named are unchanged. An object is kept unchecked.
    schemes : mapping, optional
        Schemes of your own, as in {"mine": {"code": "analog"}}, for the setting `scheme`.
    tune : mapping or bool, optional
        The values to try for each setting, as for `vary`. Each combination then runs its seeds
        with the values that were best on another seed. The options that its scheme declares are
        tuned too, and with True they alone. It adds to the [tune] table of `config`, and False
        passes that table over.
    tune_by : str, optional
        The metric to tune on. By default it is the accuracy, or else the loss. Where its name
        does not tell whether more is better, write it as in "max:f1" or "min:rmse".
    trials : int, default 12
        The most trials for each combination. A grid of that size or less is run whole.
    **settings
        The settings that all runs share, as for `run`. `max_channel_uses` and `max_energy` give
        all of them one budget.

    Returns
    -------
    Study
        The results of all runs.

    Raises
    ------
    SettingError
        If a setting is refused. Every combination is checked before the first starts.
    AirCompError
        If some runs failed. It is raised once the others have ended.

    Examples
    --------
    >>> import contextlib, io, tempfile
    >>> grid = {"code": ["none", "analog"]}
    >>> with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
    ...     study = compare(grid, num_server_rounds=1, runtime="inline", out=out)
    >>> study.summary["setting"].tolist()
    ['none', 'analog']
    """
    if not isinstance(vary, Mapping | None):
        raise SettingError('vary should give the values of each key, as in {"seed": [0, 1, 2]}.')
    requested = RequestedSettings.gather(
        _path(app), _path(config), list(settings.items()), runtime, workers, schemes=schemes
    )
    axes = list((vary or {}).items())
    if not isinstance(tune, Mapping | bool | None):
        raise SettingError('tune should be True, or as in {"learning-rate": [0.01, 0.1, 1]}.')
    if tune is False:
        requested = replace(requested, tuned={}, tunes=False)
    tuned: list[tuple[str, Any]] | None = [] if tune else None
    if isinstance(tune, Mapping):
        tuned = list(tune.items())
    tuning = RequestedTuning(tuned, tune_by, trials)
    return compare_requested(requested, axes, _path(out), executor, resume, tuning)


@turn()
def load(*folders: Where) -> Study:
    """Read the results of earlier runs, finished or not. None of a user's files is run.

    Parameters
    ----------
    *folders : path
        Run folders, or folders that hold run folders directly, as a comparison's does. The runs
        that have moved to its earlier/ are passed over.

    Returns
    -------
    Study
        Their runs, with those that differ only in their seed pooled.

    Examples
    --------
    >>> import contextlib, io, tempfile
    >>> with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
    ...     _ = run(code="none", num_server_rounds=1, runtime="inline", out=out)
    ...     study = load(out)
    >>> study.runs[["code", "rounds", "finished"]].values.tolist()
    [['none', 1, True]]
    """
    if not folders:
        raise SettingError("Name a run folder, or a folder that holds some.")
    return Study(find_runs([Path(folder) for folder in folders]))


def _path(where: Where | None) -> Path | None:
    return None if where is None else Path(where).expanduser()


@turn()
def run_requested(requested: RequestedSettings, out: Path | None) -> Run:
    """Do the work of `run`, once its arguments are gathered."""
    if requested.tunes:
        raise SettingError("The file has a [tune] table, which is for `compare`.")
    if requested.grid:
        raise SettingError(f"The file varies {', '.join(requested.grid)}, which is for `compare`.")
    warm_up(requested.runtime, requested.app)
    experiment = requested.resolve()
    launcher.check_runtime(experiment.runtime)
    folder = RunFolder(out or launcher.fresh_path(Path("runs")))
    return _watched(folder, lambda watcher: launcher.run(experiment, folder, watcher))


@turn()
def resume(path: Path, runtime: str | None, workers: int | None, rounds: int | None) -> Run:
    """Go on with the run in a folder."""
    folder = RunFolder(path)
    return _watched(
        folder, lambda watcher: launcher.resume(folder, watcher, runtime, workers, rounds)
    )


def _watched(folder: RunFolder, play: Callable[[launcher.Watcher], None]) -> Run:
    try:
        with progress_bar("Training") as advance:
            printer = RoundPrinter(advance)
            play(printer)
    except KeyboardInterrupt:
        note(f"Stopped. Go on with: aircomp run --resume {shlex.quote(str(folder.path))}")
        raise
    finish(folder, printer.said)
    return Run(folder)


@turn()
def compare_requested(
    requested: RequestedSettings,
    axes: Sequence[tuple[str, Any]],
    out: Path | None,
    executor: Any = None,
    resume: bool = False,
    tuning: RequestedTuning = NO_TUNING,
) -> Study:
    """Do the work of `compare`, once its arguments are gathered."""
    if executor is None:
        warm_up(requested.runtime, requested.app)
    grid = Grid(requested, axes)
    tunes = requested.tunes or tuning.axes is not None
    if not (grid.values or tunes):
        raise SettingError("Nothing to compare. Give --vary KEY=VALUE,... or a [vary] table.")
    if not tunes and tuning != NO_TUNING:
        raise SettingError("tune-by and trials are for tuning. Give --tune too, or a [tune] table.")
    points = grid.points()
    tuned_grid = TunedGrid(grid, points, tuning) if tunes else None
    launcher.check_runtime(requested.runtime)
    for key in sorted(requested.pinned & {requested.canonical(key) for key, _ in axes}):
        note_warning(SetAndVaried(key))
    path = (out or default_path(points, tuned_grid.identity if tuned_grid else ())).expanduser()
    comparison.check_folder(path)
    print(f"{len(points)} runs of {requested.app}, in {path}", flush=True)
    if tuned_grid:
        points = tuned_grid.tuned_points(path, resume, executor)
    with progress_bar("Comparing") as advance:
        printer = ComparisonPrinter(advance, len(points))
        stored = StoredRuns(path, resume)
        folders = comparison.compare(points, stored, printer, printer.point_ended, executor)
    study = Study(folders)
    if study.members:
        finish_comparison(study, path)
    if printer.failures:
        first = str(printer.failures[0]).partition("\n")[0]
        raise AirCompError(
            f"{len(printer.failures)} of {len(points)} runs failed, the first with: {first} "
            f"The others' results are in {path}."
        )
    return study
