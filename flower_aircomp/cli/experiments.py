"""`aircomp run`, `compare`, `report`, `rank` and `new`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.progress import note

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
Workers = Annotated[
    int | None, Option(min=1, help="Local processes that host the clients.  [default: one each]")
]


def run(
    app_dir: Annotated[Path | None, Argument(hidden=True)] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    runtime: Runtime = None,
    out: Annotated[Path | None, Option(help="A new run folder.  [default: runs/TIME]")] = None,
    resume: Annotated[Path | None, Option(help="Go on with the run in this folder.")] = None,
    rounds: Annotated[int | None, Option(min=1, help="With --resume: to so many in all.")] = None,
    workers: Workers = None,
) -> None:
    """Run one experiment.

    APP_DIR is a Flower app. Without it, the reference app runs, whatever the current folder.
    """
    from flower_aircomp.experiments import functions
    from flower_aircomp.experiments.settings import Wishes

    if resume and (app_dir or config or assignments or out):
        raise SettingError(
            "--resume takes the settings from the folder; only --runtime, --workers and --rounds "
            "may differ."
        )
    if rounds and not resume:
        raise SettingError(f"--rounds is for --resume. Use --set num-server-rounds={rounds}.")
    if app_dir and "=" in str(app_dir) and not app_dir.exists():
        raise SettingError(f"Put --set before each setting: --set {app_dir}.")
    try:
        if resume:
            functions.resume(resume, runtime, workers, rounds)
        else:
            wishes = Wishes.gather(app_dir, config, assignments or [], runtime, workers)
            functions.run_wishes(wishes, out)
    except KeyboardInterrupt:
        raise Exit(130) from None


def compare(
    words: Annotated[list[str] | None, Argument(metavar="[APP_DIR]", hidden=True)] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE,...", help="An axis of the grid: a list, or FIRST..LAST:STEP."),
    ] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    runtime: Runtime = None,
    out: Annotated[Path | None, Option(help="[default: runs/compare-DIGEST]")] = None,
    workers: Workers = None,
) -> None:
    """Run a grid of experiments, and report on them.

    APP_DIR is as for run. The same command again goes on where it stopped.
    """
    from flower_aircomp.experiments import functions
    from flower_aircomp.experiments.settings import Wishes, split_assignment

    axes = [word for word in words or [] if "=" in word and not Path(word).exists()]
    apps = [Path(word) for word in words or [] if word not in axes]
    if apps[1:] or (axes and (assignments or not vary)):
        raise SettingError(f"Put --vary or --set before {(axes or apps)[-1]}.")
    wishes = Wishes.gather(next(iter(apps), None), config, assignments or [], runtime, workers)
    typed = [split_assignment(text, "--vary") for text in (*(vary or []), *axes)]
    functions.compare_wishes(wishes, typed, out)


def report(
    folders: Annotated[list[Path], Argument(hidden=True)],
    out: Annotated[
        Path | None, Option(help="[default: the folder itself, or runs/report for several]")
    ] = None,
    x: Annotated[
        str | None,
        Option("--x", metavar="KEY", help="A varied setting, round, channel-uses or energy."),
    ] = None,
    y: Annotated[
        str | None, Option("--y", metavar="KEY", help="A metric.  [default: accuracy]")
    ] = None,
    by: Annotated[
        list[str] | None, Option(metavar="KEY", help="The setting that chooses a line's colour.")
    ] = None,
) -> None:
    """Write the report of one or more runs.

    FOLDERS are run folders, or folders that hold them. --x, --y and --by add a figure.
    """
    from flower_aircomp.experiments import functions, watching
    from flower_aircomp.experiments.report import figures, write_report

    out = (out or (folders[0] if len(folders) == 1 else Path("runs", "report"))).expanduser()
    study, keys = functions.load(*folders), [key for text in by or [] for key in text.split(",")]
    asked = [figures.draw_asked(study, x or "round", y or "accuracy", keys)] if x or y or by else []
    page = write_report(study, out, asked)
    watching.print_warnings(study)
    for drawn in asked:
        print(f"Figure: {out / 'figures' / drawn.name}.pdf, with .png and .csv")
    print(f"Report: {page}")


def rank(
    config: Annotated[
        Path | None, Option(help="Adds schemes and radios, or changes the task.")
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help="On the digits, with one seed and no tuning.")
    ] = False,
    out: Annotated[Path, Option(help="For the trials, the table and the figure.")] = Path(
        "runs/rank"
    ),
    workers: Annotated[int | None, Option(min=1, help="Processes.  [default: one a core]")] = None,
) -> None:
    """Rank every scheme at equal channel uses, on three radios.

    The same command again goes on where it stopped.
    """
    from flower_aircomp.experiments.ranking import contest, page
    from flower_aircomp.experiments.ranking.rank import rank as play

    rows = play(contest.Contest.read(config, quick), out := out.expanduser(), workers)
    print(f"{page.write_ranking(rows, out)}\nThe table and its figure are in {out}.")


def new(folder: Annotated[Path, Argument(hidden=True)]) -> None:
    """Write a small Flower app with the plugin wired in.

    FOLDER must be new or empty.
    """
    from flower_aircomp.experiments.scaffold import write_app

    write_app(folder.expanduser())
    print(f"Wrote the app. Run it with: aircomp run {shlex.quote(str(folder))}")
    if "_" in folder.name:
        note("Flower's own `flwr run` refuses a folder whose name has an underscore.")
