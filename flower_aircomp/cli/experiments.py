"""`aircomp run`, `compare`, `report` and `new`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.cli.printing import note, progress_bar

ConfigFile = Annotated[Path | None, Option("--config", help="A TOML file of settings.")]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting; repeat for more.")
]
Runtime = Annotated[
    str | None,
    Option(
        metavar="local|superlink|docker", help="[default: local, or that of a run's config.toml]"
    ),
]


def run(
    app_dir: Annotated[Path | None, Argument(hidden=True)] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    runtime: Runtime = None,
    out: Annotated[Path | None, Option(help="A new run folder.  [default: runs/TIME]")] = None,
    resume: Annotated[Path | None, Option(help="Go on with the run in this folder.")] = None,
) -> None:
    """Run one experiment.

    APP_DIR is a Flower app. Without it, the reference app runs, whatever the current folder.
    """
    from flower_aircomp.cli.watching import RoundPrinter, finish
    from flower_aircomp.experiments import launcher
    from flower_aircomp.experiments.folder import RunFolder
    from flower_aircomp.experiments.settings import Wishes

    experiment = None
    if resume and (app_dir or config or assignments or out):
        raise SettingError(
            "--resume takes the settings from the folder; only --runtime may differ."
        )
    if not resume:
        if app_dir and "=" in str(app_dir) and not app_dir.exists():
            raise SettingError(f"Put --set before each setting: --set {app_dir}.")
        wishes = Wishes.gather(app_dir, config, assignments or [], runtime)
        if wishes.grid:
            raise SettingError(f"{config} has a [vary] table, which is for `aircomp compare`.")
        experiment = wishes.resolve()
        launcher.check_runtime(experiment.runtime)
    folder = RunFolder(resume or out or launcher.fresh_path(Path("runs")))
    try:
        with progress_bar("Training") as advance:
            watcher = RoundPrinter(advance)
            if experiment:
                launcher.run(experiment, folder, watcher)
            else:
                launcher.resume(folder, watcher, runtime)
    except KeyboardInterrupt:
        note(f"Stopped. Go on with: aircomp run --resume {shlex.quote(str(folder.path))}")
        raise Exit(130) from None
    finish(folder)


def compare(
    words: Annotated[list[str] | None, Argument(metavar="[APP_DIR]", hidden=True)] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE,...", help="An axis of the grid. A repeated key adds values."),
    ] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    runtime: Runtime = None,
    out: Annotated[Path | None, Option(help="[default: runs/compare-DIGEST]")] = None,
) -> None:
    """Run a grid of experiments, and report on them.

    APP_DIR is as for run. The same command again goes on where it stopped.
    """
    from flower_aircomp.cli.watching import CellPrinter, finish_comparison
    from flower_aircomp.experiments import comparison, launcher
    from flower_aircomp.experiments.settings import Wishes

    axes = [word for word in words or [] if "=" in word and not Path(word).exists()]
    apps = [Path(word) for word in words or [] if word not in axes]
    if apps[1:] or (axes and (assignments or not vary)):
        raise SettingError(f"Put --vary or --set before {(axes or apps)[-1]}.")
    wishes = Wishes.gather(next(iter(apps), None), config, assignments or [], runtime)
    cells = comparison.plan_cells(wishes, [*(vary or []), *axes])
    launcher.check_runtime(wishes.runtime)
    path = (out or comparison.default_path(cells)).expanduser()
    print(f"{len(cells)} runs of {wishes.app}, in {path}", flush=True)
    with progress_bar("Comparing") as advance:
        printer = CellPrinter(advance, len(cells))
        folders = comparison.compare(cells, path, printer, printer.cell_ended)
    finish_comparison([folder for folder in folders if folder.config_file.exists()], path)
    if printer.failures:
        raise AirCompError(f"{printer.failures} of {len(cells)} runs failed.")


def report(
    folders: Annotated[list[Path], Argument(hidden=True)],
    out: Annotated[
        Path | None, Option(help="[default: the folder itself, or runs/report for several]")
    ] = None,
) -> None:
    """Write the report of one or more runs.

    FOLDERS are run folders, or folders that hold them.
    """
    from flower_aircomp.experiments.report import find_runs, write_report

    out = out or (folders[0] if len(folders) == 1 else Path("runs", "report"))
    print(f"Report: {write_report(find_runs(folders), out.expanduser())}")


def new(folder: Annotated[Path, Argument(hidden=True)]) -> None:
    """Write a small Flower app with the plugin wired in.

    FOLDER must be new or empty.
    """
    from flower_aircomp.experiments.scaffold import write_app

    write_app(folder.expanduser())
    print(f"Wrote the app. Run it with: aircomp run {shlex.quote(str(folder))}")
    if "_" in folder.name:
        note("Flower's own `flwr run` refuses a folder whose name has an underscore.")
