"""`run`, `compare` and `load`: for Python users, and under the command."""

import os
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.text.progress import note, progress_bar
from flower_aircomp.experiments import comparison, launcher
from flower_aircomp.experiments.grid import default_path, plan_cells, read_grid
from flower_aircomp.experiments.progress import CellPrinter, RoundPrinter, finish, finish_comparison
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.experiments.turns import turn
from flower_aircomp.recording.folder import RunFolder
from flower_aircomp.results.run import Run
from flower_aircomp.results.study import Study, find_runs
from flower_aircomp.runtimes import warm_up

Where = str | os.PathLike[str]


@turn()
def run(
    app: Where | None = None,
    *,
    config: Where | None = None,
    out: Where | None = None,
    runtime: str | None = None,
    workers: int | None = None,
    **settings: Any,
) -> Run:
    """Run one experiment, and return its `settings`, `rounds`, `model` and `path`.

    Parameters
    ----------
    app : path, optional
        A Flower app's folder. By default the reference app runs.
    config : path, optional
        A TOML file of settings.
    out : path, optional
        A new run folder; by default one under runs/.
    runtime : str, optional
        "local", "inline", "superlink" or "docker". By default "local", or that of a run's
        config.toml.
    workers : int, optional
        How many local processes host the clients; by default one each. Inline, how many of a
        comparison's runs go at once; by default one a core for the reference app, else one.
    **settings
        Those of docs/settings.md. They override the file.
    """
    requested = RequestedSettings.gather(
        _path(app), _path(config), list(settings.items()), runtime, workers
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
    **settings: Any,
) -> Study:
    """Run every combination of the values in `vary`, and return the study of them.

    The other arguments are those of `run`. The same call again skips the runs that have finished.
    If some fail, the rest still run, and the error is raised at the end. `executor` is one of
    `concurrent.futures`, or a Dask client, whose workers then run the cells.
    """
    if not isinstance(vary, Mapping | None):
        raise SettingError('vary should give the values of each key, as in {"seed": [0, 1, 2]}.')
    requested = RequestedSettings.gather(
        _path(app), _path(config), list(settings.items()), runtime, workers
    )
    return compare_requested(requested, list((vary or {}).items()), _path(out), executor)


@turn()
def load(*folders: Where) -> Study:
    """The study of run folders, or of folders that hold them. Unfinished runs open too."""
    if not folders:
        raise SettingError("Name a run folder, or a folder that holds some.")
    return Study(find_runs([Path(folder) for folder in folders]))


def _path(where: Where | None) -> Path | None:
    return None if where is None else Path(where).expanduser()


@turn()
def run_requested(requested: RequestedSettings, out: Path | None) -> Run:
    """`run`, once its arguments are gathered."""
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
    return _watched(folder, lambda seen: launcher.resume(folder, seen, runtime, workers, rounds))


def _watched(folder: RunFolder, play: Callable[[launcher.Watcher], None]) -> Run:
    try:
        with progress_bar("Training") as advance:
            play(RoundPrinter(advance))
    except KeyboardInterrupt:
        note(f"Stopped. Go on with: aircomp run --resume {shlex.quote(str(folder.path))}")
        raise
    finish(folder)
    return Run(folder)


@turn()
def compare_requested(
    requested: RequestedSettings,
    axes: Sequence[tuple[str, Any]],
    out: Path | None,
    executor: Any = None,
) -> Study:
    """`compare`, once its arguments are gathered."""
    if executor is None:
        warm_up(requested.runtime, requested.app)
    cells = plan_cells(requested, read_grid(requested, axes))
    launcher.check_runtime(requested.runtime)
    for key in sorted(requested.pinned & {requested.canonical(key) for key, _ in axes}):
        note(f"Warning: {key} is both set and varied. It is varied, and the set value is not used.")
    path = (out or default_path(cells)).expanduser()
    print(f"{len(cells)} runs of {requested.app}, in {path}", flush=True)
    with progress_bar("Comparing") as advance:
        printer = CellPrinter(advance, len(cells))
        folders = comparison.compare(cells, path, printer, printer.cell_ended, executor)
    study = Study([folder for folder in folders if folder.config_file.exists()])
    if study.members:
        finish_comparison(study, path)
    if printer.failures:
        first = str(printer.failures[0]).partition("\n")[0]
        raise AirCompError(
            f"{len(printer.failures)} of {len(cells)} runs failed, the first with: {first} "
            f"The others' results are in {path}."
        )
    return study
