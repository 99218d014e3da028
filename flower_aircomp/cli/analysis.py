"""`aircomp sweep`, `reproduce` and `plan`."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.text.progress import note, progress_bar
from flower_aircomp.cli.experiments import Plugins
from flower_aircomp.results.printing import MSE_NOTE, Format, print_rows

Form = Annotated[Format, Option("--format", case_sensitive=False, help="Of standard output.")]
Seed = Annotated[int, Option(min=0, help="Fixes every random draw.")]


def sweep(
    context: Context,
    code: Annotated[
        list[str] | None,
        Option(metavar="SPEC...", help="Modulation and coding.  [default: balanced]"),
    ] = None,
    clients: Annotated[
        list[str] | None, Option(metavar="K,...", help="Numbers of clients.  [default: 1,2,5]")
    ] = None,
    snr_db: Annotated[
        list[str] | None, Option(metavar="DB,...", help="SNRs.  [default: 20,23.5]")
    ] = None,
    channel: Annotated[
        list[str] | None, Option(metavar="SPEC", help="One channel.  [default: awgn]")
    ] = None,
    transceiver: Annotated[
        str | None,
        Option(metavar="SPEC", help="Device selection and power control.  [default: inversion]"),
    ] = None,
    compression: Annotated[
        str | None, Option(metavar="SPEC", help="One compression.  [default: none]")
    ] = None,
    scheme: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="Published schemes.")
    ] = None,
    updates: Annotated[
        str, Option(metavar="uniform|gaussian|FILE.npy", help="A file has a row for each client.")
    ] = "uniform",
    cell: Annotated[
        str, Option(metavar="SPEC", help="Path loss and power in dBm, in place of --snr-db.")
    ] = "none",
    impairments: Annotated[
        str, Option(metavar="SPEC+...", help="Of the transmitters and the receiver.")
    ] = "none",
    values: Annotated[str, Option(metavar="N", help="Sums to decode at each point.")] = "1e6",
    draws: Annotated[
        str | None, Option(metavar="N", help="For analog: the MSE over so many draws of the gains.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE,...",
            help="The scheme, or an option of the cell, channel, transceiver or impairments.",
        ),
    ] = None,
    max_errors: Annotated[int | None, Option(min=1, help="Stop a point at so many.")] = None,
    seed: Seed = 0,
    form: Form = Format.TABLE,
    plot: Annotated[Path | None, Option(help="Draw the rows: .png, .pdf or .svg.")] = None,
    plugins: Plugins = None,
) -> None:
    """Measure error rates and the MSE, with no learning.

    A SPEC is a name with any options, as in rayleigh:antennas=4. `aircomp list` shows them all.
    """
    from flower_aircomp.analysis import functions
    from flower_aircomp.analysis.updates import read_updates
    from flower_aircomp.base.lists import split_assignment
    from flower_aircomp.config.round_settings import Preset

    functions.use_plugins(plugins)
    air, *others = functions.listed("channel", channel or "awgn")
    if others:
        raise SettingError("A sweep takes one --channel. For several, use --vary channel=...")
    axes: dict[str, list[str]] = {}
    for text in vary or []:
        key, listed = split_assignment(text, "--vary")
        axes.setdefault(key, []).append(listed)
    if scheme:
        axes.setdefault("scheme", []).extend(scheme)
    usual_code = "analog" if draws and "scheme" not in axes else Preset("balanced")
    points = functions.points_of(
        [*(code or []), *context.args] or usual_code,
        clients or functions.CLIENTS,
        snr_db or functions.SNRS_DB,
        {
            "channel": air,
            "transceiver": transceiver or Preset("inversion"),
            "compression": compression or Preset("none"),
            "seed": seed,
            "cell": cell,
            "impairments": impairments,
        },
        axes,
        read_updates(updates),
    )
    if plot:
        from flower_aircomp.base.text.plotting import check_picture_path

        plot = plot.expanduser()
        check_picture_path(plot)
    rows = functions.measure_all(points, values, max_errors, draws)
    if draws and form is Format.TABLE:
        print_rows([_without_empty_columns(row) for row in rows], form)
    else:
        print_rows(rows, form)
    if form is Format.TABLE:
        note(f"{MSE_NOTE} total_mse includes quantization, and the clients that were left out.")
    if plot:
        from flower_aircomp.analysis import sweep_figure

        sweep_figure.plot(rows, plot)


def _without_empty_columns(row: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in row.items() if value is not None or "mse" in key}


def reproduce(
    name: Annotated[str, Argument(metavar="[NAME]", hidden=True)] = "egger",
    out: Annotated[Path, Option(help="For the figures and data.")] = Path("reproduction"),
    quick: Annotated[bool, Option("--quick", help="Take far fewer samples.")] = False,
    seed: Seed = 0,
) -> None:
    """Draw a result of a paper again, and hold it against its reference.

    NAME is yang, baa, obda, cotaf, gbma, cao, ris-fl, fedcpu or reed. The exit status is 1 if a
    point misses its reference. With no name, it draws Figure 2 of Egger et al. (2024).
    """
    from flower_aircomp.base.specs import clean_key
    from flower_aircomp.reproductions.registry import REPRODUCTIONS
    from flower_aircomp.reproductions.reproduction import MISSED, write_figure

    name = clean_key(name)
    if name == "egger":
        _reproduce_egger(out, quick, seed)
        return
    if name not in REPRODUCTIONS:
        raise SettingError(f"There is no reproduction '{name}'. {suggest(name, REPRODUCTIONS)}")
    reproduction = REPRODUCTIONS[name]
    print(f"{reproduction.claim}\nx: {reproduction.x}. ours: {reproduction.y}.\n", flush=True)
    results = list(reproduction.measure(quick, seed))
    write_figure(reproduction, results, out.expanduser())
    print_rows([result.as_row() for result in results])
    missed = sum(result.verdict == MISSED for result in results)
    print(f"\n{missed} of {len(results)} points missed. The figure and its data are in {out}.")
    if missed:
        raise Exit(1)


def _reproduce_egger(out: Path, quick: bool, seed: int) -> None:
    from flower_aircomp.reproductions import egger as paper

    with progress_bar("Simulating") as advance:
        results = paper.reproduce(out.expanduser(), quick, seed, advance)
    print_rows([asdict(result) for result in results])
    print("\nThe fewest clients at which nested errs more often than balanced:")
    print_rows([paper.crossovers(results, snr_db) for snr_db in paper.SNRS_DB])
    print(f"\nThe figures and their data are in {out}.")


def plan(
    clients: Annotated[int, Option(min=1, help="Clients in a round.")],
    snr_db: Annotated[str, Option(metavar="DB", help="Each client's SNR.")],
    uses: Annotated[float, Option(min=0, max=1e6, help="Channel uses that a value may take.")],
    every: Annotated[bool, Option("--all", help="Show more than each code's best three.")] = False,
    form: Form = Format.TABLE,
    plugins: Plugins = None,
) -> None:
    """Rank the codes that fit a bandwidth, by their MSE."""
    from flower_aircomp.analysis import functions
    from flower_aircomp.analysis import plan as planning
    from flower_aircomp.codes import make_code

    functions.use_plugins(plugins)
    options = functions.options_of(clients, snr_db, uses)
    shown = options if every or form is not Format.TABLE else planning.best_of_each(options, 3)
    print_rows([asdict(option) for option in shown], form)
    say = print if form is Format.TABLE else note
    say(
        "\nAssumed: AWGN, equal weights, and independent updates uniform in [-1, 1]; for a range of"
        "\n[-b, b], multiply mse by b^2 and a step size by b. mse is that of the mean update, from"
        "\nquantization and channel together. A simulation misses errors too rare for its size."
    )
    digital = [option for option in options if make_code(option.code).exact]
    if digital and digital[0] is not options[0]:
        say(
            f"\nAnalog transmission wins here. The best digital code is {digital[0].code},"
            f"\nat an mse of {digital[0].mse:.3g} against {options[0].mse:.3g}."
        )
    if any(make_code(option.code).saturation for option in shown):
        say("\nA code with a clip is predicted with compression=rotate, which it needs.")
    rotated = " --set compression=rotate" if make_code(options[0].code).saturation else ""
    say(f"\nUse: --set code={options[0].code}{rotated}")
