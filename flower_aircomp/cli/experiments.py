"""`aircomp run`, `compare`, `report`, `rank` and `new`."""

import contextlib
import gc
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.progress import note

ConfigFile = Annotated[Path | None, Option("--config", help="A TOML file of settings.")]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting; repeat for more.")
]
Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin", metavar="FILE", help="A Python file with your own code, channel or the like."
    ),
]
Runtime = Annotated[
    str | None,
    Option(
        metavar="local|inline|superlink|docker",
        help="[default: local, or that of a run's config.toml]",
    ),
]
Workers = Annotated[
    int | None,
    Option(
        min=1,
        help="Local processes that host the clients; by default one each. Inline, how many of "
        "a comparison's runs go at once; by default one a core for the reference app, else one.",
    ),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler, whose workers execute the runs.")
]
Resume = Annotated[
    bool,
    Option("--resume", help="Keep the earlier runs of your own code, if its files are unchanged."),
]


def _start_loading(runtime: str | None, app_dir: Path | None) -> None:
    """Let the runtime import its libraries while this process imports its own."""
    from flower_aircomp.runtimes import warm_up
    from flower_aircomp.runtimes.app import App

    gc.set_threshold(50_000)  # importing and drawing make many objects, and little garbage
    with contextlib.suppress(SettingError):  # it is raised again, in its turn
        warm_up(runtime or "local", App(app_dir))


def run(
    app_dir: Annotated[Path | None, Argument(hidden=True)] = None,
    config: ConfigFile = None,
    assignments: Assignments = None,
    runtime: Runtime = None,
    out: Annotated[Path | None, Option(help="A new run folder.  [default: runs/TIME]")] = None,
    resume: Annotated[Path | None, Option(help="Go on with the run in this folder.")] = None,
    rounds: Annotated[int | None, Option(min=1, help="With --resume: to so many in all.")] = None,
    workers: Workers = None,
    plugins: Plugins = None,
) -> None:
    """Run one experiment.

    APP_DIR is a Flower app. Without it, our own classifier runs, whatever the current folder.
    """
    if not (config or resume):
        _start_loading(runtime, app_dir)
    from flower_aircomp.experiments import functions
    from flower_aircomp.experiments.settings import RequestedSettings

    if resume and (app_dir or config or assignments or out or plugins):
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
            requested = RequestedSettings.gather(
                app_dir, config, assignments or [], runtime, workers, plugins or ()
            )
            functions.run_requested(requested, out)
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
    plugins: Plugins = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    tune: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE,...",
            help="The values to try for a setting, or true for the schemes' own options alone.",
        ),
    ] = None,
    tune_by: Annotated[
        str | None, Option(metavar="METRIC", help="[default: the accuracy, or else the loss]")
    ] = None,
    trials: Annotated[
        int | None, Option(min=1, help="The most for each combination.  [default: 12]")
    ] = None,
) -> None:
    """Run a grid of experiments, and report on them.

    APP_DIR is as for run. The same command again goes on where it stopped, but it repeats the
    runs that use your own code unless you give --resume.
    """
    axes = [word for word in words or [] if "=" in word and not Path(word).exists()]
    apps = [Path(word) for word in words or [] if word not in axes]
    if len(apps) > 1 or (axes and (assignments or tune or not vary)):
        raise SettingError(f"Put --vary or --set before {(axes or apps)[-1]}.")
    app_dir = apps[0] if apps else None
    if not (config or scheduler):
        _start_loading(runtime, app_dir)
    from flower_aircomp.base.lists import split_assignment
    from flower_aircomp.experiments import functions, remote
    from flower_aircomp.experiments.settings import RequestedSettings
    from flower_aircomp.experiments.tuned_grid import RequestedTuning

    requested = RequestedSettings.gather(
        app_dir, config, assignments or [], runtime, workers, plugins or ()
    )
    typed = [split_assignment(text, "--vary") for text in (*(vary or []), *axes)]
    named = [text for text in tune or [] if text.strip().lower() != "true"]
    tuned = [split_assignment(text, "--tune") for text in named] if tune else None
    tuning = RequestedTuning(tuned, tune_by, trials)
    with remote.connected(scheduler) as executor:
        functions.compare_requested(requested, typed, out, executor, resume, tuning)


def report(
    folders: Annotated[list[Path], Argument(hidden=True)],
    out: Annotated[
        Path | None, Option(help="[default: the folder itself, or runs/report for several]")
    ] = None,
    x: Annotated[
        str | None,
        Option(
            "--x",
            metavar="KEY",
            help="A varied setting, round, channel-uses, energy, air-seconds or joules.",
        ),
    ] = None,
    y: Annotated[
        str | None, Option("--y", metavar="KEY", help="A metric.  [default: accuracy]")
    ] = None,
    by: Annotated[
        list[str] | None, Option(metavar="KEY", help="The setting that chooses a line's colour.")
    ] = None,
    spread: Annotated[str, Option(metavar="range|sd|ci95", help="Over the seeds.")] = "range",
    baseline: Annotated[
        str | None, Option(metavar="KEY=VALUE", help="Add the paired differences from this.")
    ] = None,
    label: Annotated[
        list[str] | None,
        Option(metavar="OURS=YOURS", help="Your name for a setting, a metric or a value."),
    ] = None,
    rows: Annotated[
        str | None, Option(metavar="KEY", help="The setting that names a table's rows.")
    ] = None,
    columns: Annotated[
        str | None, Option(metavar="KEY", help="The setting whose values are its columns.")
    ] = None,
    error_bars: Annotated[
        bool, Option("--error-bars", help="Draw the spread as bars, in place of bands.")
    ] = False,
) -> None:
    """Write the report of one or more runs.

    FOLDERS are run folders, or folders that hold them. --x, --y and --by add a figure. --rows,
    --columns and --y add a table, with the leaders of each column in bold.
    """
    from flower_aircomp.experiments import functions
    from flower_aircomp.experiments.progress import print_notes
    from flower_aircomp.results.labels import Labels
    from flower_aircomp.results.report import ReportOptions, write_report
    from flower_aircomp.results.report.figures import figure_name

    default_out = folders[0] if len(folders) == 1 else Path("runs", "report")
    out = (out or default_out).expanduser()
    study = functions.load(*folders)
    keys = [key for text in by or [] for key in text.split(",")]
    table = (rows, columns, y) if rows or columns else None
    figure = (x or "round", y or "accuracy", keys) if x or by or (y and not table) else None
    names = {}
    for text in label or []:
        if "=" not in text:
            raise SettingError(f"--label {text!r} should be as in --label analog=Uncoded.")
        ours, _, theirs = text.rpartition("=")
        names[ours] = theirs
    wanted = ReportOptions(spread, Labels(names), baseline, figure, table, error_bars)
    page = write_report(study, out, wanted)
    print_notes(study)
    if table:
        print(f"Table: {out / 'table.tex'}")
    if figure:
        print(f"Figure: {out / 'figures' / figure_name(*figure[:2])}.pdf, with .png and .csv")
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
    plugins: Plugins = None,
    only: Annotated[
        list[str] | None, Option(metavar="SCHEME", help="Rank this one; repeat for more.")
    ] = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
) -> None:
    """Rank every scheme at equal channel uses and local work.

    The same command again goes on where it stopped, but it repeats the trials of your own plugins
    unless you give --resume.
    """
    from flower_aircomp.experiments import remote
    from flower_aircomp.experiments.ranking import page
    from flower_aircomp.experiments.ranking import settings as ranking
    from flower_aircomp.experiments.ranking.least_squares import least_squares_rows
    from flower_aircomp.experiments.ranking.rank import rank as play

    wanted = ranking.Ranking.read(config, quick).only(only or ())
    out = out.expanduser()
    if (out / "trials").is_dir():
        if (out / "ranking.md").exists():
            print((out / "ranking.md").read_text(encoding="utf-8"), flush=True)
        note(
            f"That is the ranking which 0.2 stored in {out}. It stays as it is; here is a new one."
        )
        out = out.resolve().with_name(f"{out.resolve().name}_2")
    with remote.connected(scheduler) as executor:
        outcomes = play(wanted, out, workers, plugins or (), executor, resume)
    print(page.write_ranking(outcomes, out), flush=True)
    if not (config or quick or only):
        gaps = list(least_squares_rows(wanted.seeds, wanted.tuning_seed))
        print(f"The optimality gap on least squares:\n\n{page.write_least_squares(gaps, out)}")
    print(f"The table and its figure are in {out}.")


def new(folder: Annotated[Path, Argument(hidden=True)]) -> None:
    """Write a small Flower app with the plugin wired in.

    FOLDER must be new or empty.
    """
    from flower_aircomp.experiments.scaffold import write_app

    write_app(folder.expanduser())
    print(f"Wrote the app. Run it with: aircomp run {shlex.quote(str(folder))}")
    if "_" in folder.name:
        note("Flower's own `flwr run` refuses a folder whose name has an underscore.")
