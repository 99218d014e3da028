"""`sweep` and `plan`, and the parts of them that the commands share."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from flower_aircomp.analysis import plan as planning
from flower_aircomp.analysis import sweep as sweeping
from flower_aircomp.analysis.draws import measure_draws
from flower_aircomp.analysis.simulation import Point, PointSettings
from flower_aircomp.analysis.updates import UNIFORM, Updates, updates_of
from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.launching import DownlinkInSweep
from flower_aircomp.base.lists import split_values
from flower_aircomp.base.specs import Named, clean, clean_keys, with_options
from flower_aircomp.base.text.progress import as_line, note, note_warning, progress_bar
from flower_aircomp.base.user_code.plugins import forget_files, forget_plugins, load_plugins
from flower_aircomp.channels import Channel
from flower_aircomp.channels.cell import Radial
from flower_aircomp.channels.cell_registry import make_cell
from flower_aircomp.channels.registry import make_channel
from flower_aircomp.codes import Code
from flower_aircomp.compression import Compression
from flower_aircomp.config.definitions import scheme_name
from flower_aircomp.config.round_settings import SNR_DB, Preset, RoundSettings, has_cell
from flower_aircomp.impairments.chain import Chain
from flower_aircomp.schemes.registry import NO_SCHEME
from flower_aircomp.transceivers import Transceiver
from flower_aircomp.transceivers.registry import make_transceiver
from flower_aircomp.uplink.observers.radio_warnings import radio_warnings

if TYPE_CHECKING:
    import pandas as pd

CLIENTS = (1, 2, 5)
SNRS_DB = (20, 23.5)
Points = list[tuple[Point, dict[str, Any]]]
"""The points of a sweep, each with the values of what is varied."""
_VARIED: dict[str, Callable[[str], Named]] = {
    "cell": make_cell,
    "channel": make_channel,
    "transceiver": make_transceiver,
}
_PLACED_ANEW = "That is one example: random places and shadowing are new in each draw."
_CORRELATED = (
    ". Correlated rounds hold few distinct fades, so this may be far from the long run, and has no "
    "interval."
)
_FEW_DRAWS = (
    ". The worst 1% of them carry {:.0%} of the mean MSE, which may be infinite, and its interval "
    "is then too narrow. Use total_mse_median."
)


def sweep(
    codes: str | Code | Iterable[str | Code] = Preset("balanced"),
    *,
    clients: int | str | Iterable[int] = CLIENTS,
    snr_db: float | str | Iterable[float] = SNRS_DB,
    values: float = 1e6,
    channel: str | Channel = "awgn",
    transceiver: str | Transceiver = Preset("inversion"),
    compression: str | Compression = Preset("none"),
    max_errors: int | None = None,
    seed: int = 0,
    plugins: Any = None,
    cell: str = "none",
    draws: float | None = None,
    vary: Mapping[str, Any] | None = None,
    impairments: Any = "none",
    scheme: str = "none",
    schemes: Mapping[str, Mapping[str, Any]] | None = None,
    updates: Any = "uniform",
) -> "pd.DataFrame":
    """Measure error rates and the MSE with no learning, for each code, number of clients and SNR.

    The clients have equal weights, and their updates go through real rounds.
    A component may be a spec, or an object of your own class. Progress goes to standard error.

    Parameters
    ----------
    codes : str, Code or iterable of those, default "balanced"
        The codes to measure.
    clients : int, str or iterable of int, default (1, 2, 5)
        The numbers of clients. Text may hold a list or a range, as in "1..10".
    snr_db : float, str or iterable of float, default (20, 23.5)
        The SNRs in dB, also as text such as "10..20:2.5". Leave it out in a cell, which sets it.
    values : float, default 1e6
        How many values each point decodes.
    channel : str or Channel, default "awgn"
        The channel.
    transceiver : str or Transceiver, default "inversion"
        The device selection and power control.
    compression : str or Compression, default "none"
        The compression before the code.
    max_errors : int, optional
        Stop a point once it has so many wrong sums.
    seed : int, default 0
        The seed of the updates, the gains and the noise.
    plugins : path or list of paths, optional
        Python files that define components of your own.
    cell : str, default "none"
        The radio cell in which the clients stand, such as "disc".
    draws : float, optional
        For `analog`: send no signal, and compute the MSE in closed form over so many draws of the
        gains. It takes the place of `values`.
    vary : mapping of str to values, optional
        Further axes, as in {"channel.antennas": [1, 4]}. A key is `scheme`, `cell`, `channel`,
        `transceiver` or `impairments`, or an option of one of the last four.
    impairments : str, Impairment or list of those, default "none"
        The hardware's impairments. Specs are joined by +.
    scheme : str, default "none"
        A published scheme by name, or one of `schemes`. The arguments that you give override it.
    schemes : mapping, optional
        Schemes of your own, as in {"mine": {"code": "analog"}}.
    updates : {"uniform", "gaussian"} or array of shape (clients, values), default "uniform"
        Independent values in [-1, 1], or with the variance 1 as in most papers. An array holds real
        updates, which each round sends again. K clients send its first K rows, by default all.

    Returns
    -------
    pandas.DataFrame
        A row for each combination, with its settings and these columns:

        - `values`, `errors`, `error_rate`: the sums decoded, and those decoded wrongly. Analog has
          no errors. With a compression, `values` are the update's, and errors among the sums sent.
        - `ci_low`, `ci_high`: a 95% Clopper-Pearson interval, widened where errors came in bursts
          within a block or a fading round. With few bursts it is approximate.
        - `theory`, `upper_bound`: the exact rate and the paper's bound, where they exist. The
          nested bounds are on a block, and loose.
        - `mse`: of the mean, from the channel alone. It cannot rank codes with different numbers of
        levels.
        - `total_mse`: against the true mean of all clients, so with quantization and with what
          silent clients did not send.
        - `uses_per_value`: real channel uses, tails and padding included.
        - `mean_power`, `peak_power`: the highest among the clients, silent rounds included.

        With `draws`, `values` is their number. `total_mse` then has a 95% t-interval in
        `total_mse_low` and `total_mse_high`, and a `total_mse_median`. A cell's places are new in
        each draw, and a `path-loss-db` stays that of the seed. A transceiver with state is refused.

    Examples
    --------
    >>> from flower_aircomp import sweep
    >>> table = sweep("balanced", clients=[1, 5], snr_db=20, values=10_000)
    >>> table["error_rate"].tolist()
    [0.0234, 0.0234]
    >>> table["theory"].round(4).tolist()
    [0.0247, 0.0247]
    """
    use_plugins(plugins)
    stages = {
        "channel": channel,
        "transceiver": transceiver,
        "compression": compression,
        "seed": seed,
        "cell": cell,
        "impairments": impairments,
        "scheme": scheme,
        "schemes": schemes,
    }
    points = points_of(codes, clients, snr_db, stages, vary or {}, updates_of(updates))
    return _table(measure_all(points, values, max_errors, draws))


def plan(*, clients: int, snr_db: float, uses: float, plugins: Any = None) -> "pd.DataFrame":
    """Rank the settings of every installed code that fit in a bandwidth, by the MSE of the mean.

    It assumes AWGN, equal weights, and independent updates uniform in [-1, 1]. It uses a code's
    formulas where they exist, and a short simulation elsewhere.

    Parameters
    ----------
    clients : int
        The number of clients.
    snr_db : float
        One client's SNR in dB.
    uses : float
        The real channel uses that a value may take, at a code's nominal rate without tails.
    plugins : path or list of paths, optional
        Python files that define components of your own.

    Returns
    -------
    pandas.DataFrame
        A row for each setting, the lowest MSE first. The columns are `code` (the spec), `mse` (with
        quantization), `error_rate`, `uses_per_value`, `power` ("peak" or "average"), `method`
        ("formula" or "simulation") and `simulated_values`.

    Examples
    --------
    >>> from flower_aircomp import plan
    >>> best = plan(clients=10, snr_db=20, uses=1).iloc[0]
    >>> best["code"], best["method"], round(float(best["mse"]), 7)
    ('analog:power=average', 'formula', 3.33e-05)
    """
    use_plugins(plugins)
    return _table(map(asdict, options_of(clients, snr_db, uses)))


def use_plugins(files: Any) -> None:
    """Register the stages of these files, and forget those of any others."""
    forget_plugins()
    forget_files()
    load_plugins(files)


def _table(rows: Iterable[Any]) -> "pd.DataFrame":
    """Make a data frame of the rows, with NaN for None."""
    import pandas as pd

    filled = [
        {column: math.nan if value is None else value for column, value in row.items()}
        for row in rows
    ]
    return pd.DataFrame(filled)


def _count(name: str, given: Any) -> int:
    """Read a whole number above 0, which may be written as 2e6."""
    try:
        number = float(clean(str(given)))
        if number >= 1 and number.is_integer():
            return int(number)
    except ValueError:
        pass
    raise SettingError(f"{name}={given!r} should be a whole number above 0, such as 10 or 2e6.")


def _clients(given: Any) -> int:
    count = _count("clients", given)
    limits.check_limit(count, limits.CLIENTS, "clients")
    return count


def listed(name: str, given: Any) -> list[Any]:
    """List an axis's values, given as one or several, each of which may be a list in text."""
    if isinstance(given, str | Named) or not isinstance(given, Iterable):
        entries = [given]
    else:
        entries = list(itertools.islice(given, limits.GRID_POINTS + 1))
    if not entries:
        raise SettingError(f"{name} has no values.")
    values: list[Any] = []
    for entry in entries:
        if isinstance(entry, str) and not isinstance(entry, Preset):
            values += split_values(name, entry) or [entry]
        else:
            values.append(entry)
    return values


def _varied(stages: dict[str, Any], key: str, value: Any) -> Any:
    """Give a stage, or one of its options, another value. Return that value as it was read."""
    setting, _, option = key.partition(".")
    if setting == "impairments":
        chain = Chain.of(stages[setting] if option else value)
        chain = chain.with_options({option: value} if option else {})
        stages[setting] = chain
        return chain.to_config()[option] if option else chain.spec
    if setting not in _VARIED:
        raise SettingError(
            f"A sweep varies scheme, {', '.join(_VARIED)}, impairments or an option of those, "
            f"not {key!r}."
        )
    if not option:
        stage = value
    elif isinstance(stages[setting], Named):
        options = stages[setting].model_dump(exclude_unset=True)
        options[option.replace("-", "_")] = value
        stage = type(stages[setting])(**options)
    else:
        stage = with_options(stages[setting], {key: value})
    stages[setting] = stage
    built = stage if isinstance(stage, Named) else _VARIED[setting](stage)
    return built.to_config()[option] if option else built.spec


def _scheme_label(stages: Mapping[str, Any], varied: Collection[str]) -> str:
    """Return the scheme's name, with the given stages that override it and have no column."""
    name = scheme_name(stages["scheme"])
    given = [key for key in ("code", "transceiver", "compression") if key in stages]
    overrides = [key for key in given if not isinstance(stages[key], Preset) and key not in varied]
    return ", ".join([name, *(f"{key}={stages[key]}" for key in overrides if name != NO_SCHEME)])


def points_of(
    codes: Any,
    clients: Any,
    snr_db: Any,
    others: dict[str, Any],
    vary: Mapping[str, Any],
    updates: Updates = UNIFORM,
) -> Points:
    """Build and check a point for each combination of the axes' values."""
    axes = {key: listed(key, given) for key, given in sorted(clean_keys([*vary.items()]).items())}
    in_a_cell = any(map(has_cell, [others["cell"], *axes.get("cell", ())]))
    if snr_db is SNRS_DB and in_a_cell:
        snr_db = [SNR_DB]
    if clients is CLIENTS and updates.shape:
        clients = updates.shape[0]
    all_axes = [
        listed("code", codes),
        *axes.values(),
        listed("clients", clients),
        listed("snr-db", snr_db),
    ]
    limits.check_limit(math.prod(map(len, all_axes)), limits.GRID_POINTS, "points")
    points = []
    for code, *values, client_count, snr in itertools.product(*all_axes):
        chosen = dict(zip(axes, values, strict=True))
        stages = others | {"code": code}
        varied = {}
        if "scheme" in chosen:
            stages["scheme"] = chosen.pop("scheme")
        if "scheme" in axes or scheme_name(stages.get("scheme")) != NO_SCHEME:
            varied["scheme"] = _scheme_label(stages, axes.keys())
        stages = {"transceiver": "inversion"} | PointSettings.with_scheme(stages)
        for key, value in chosen.items():
            varied[key] = _varied(stages, key, value)
        stages["schemes"] = others.get("schemes")
        settings = PointSettings(snr_db=snr, **stages)
        point = Point(settings, _clients(client_count), updates)
        _check_point(point)
        point.code.check_clients(point.clients)
        point.stages.channel.check_clients(point.clients)
        points.append((point, varied))
    return points


def _check_point(point: Point) -> None:
    settings = point.settings
    if not settings.has_channel:
        raise SettingError("With code=none there is no channel, and so no error to sweep.")
    if settings.error_feedback or settings.difference_coding or settings.mechanism:
        raise SettingError(
            f"scheme={settings.scheme} has error feedback, difference coding or privacy, which a "
            "sweep does not run. Use AirComp in a loop."
        )
    if settings.groups > 1 or settings.bound != "auto":
        raise SettingError(f"A sweep takes no groups or bound, which scheme={settings.scheme} has.")
    if point.updates.shape and point.clients > point.updates.shape[0]:
        raise SettingError(
            f"updates has {point.updates.shape[0]} rows, too few for {point.clients} clients."
        )


def measure_all(
    points: Points, values: Any, max_errors: int | None, draws: Any = None
) -> list[dict[str, Any]]:
    """Measure a row for each point, with progress on standard error."""
    if draws is None:
        count = _checked_values(points, values, max_errors)
    else:
        count = _checked_draws(points, draws)
    enough_errors = None if max_errors is None else _count("max-errors", max_errors)
    _note_caveats(points, in_closed_form=draws is not None)
    rows = []
    for number, (point, varied) in enumerate(points, 1):
        named = "".join(f", {key}={value}" for key, value in varied.items())
        label = f"{number}/{len(points)} {point.code}{named}, K={point.clients}"
        label += f", {point.stages.snr_db:g} dB"
        further_columns: dict[str, Any] = {}
        with progress_bar(label) as advance:
            if draws is None:
                row = sweeping.measure(point, count, enough_errors, advance)
                summary = _summary_of_values(point, row.values, count)
            else:
                row, further_columns, worst_share = measure_draws(point, count, advance)
                summary = _summary_of_draws(count, worst_share)
        rows.append({"code": row.code, **varied, **asdict(row), **further_columns})
        note(f"{label}: {summary}")
    _note_effective_snr(points)
    return rows


def _checked_values(points: Points, values: Any, max_errors: int | None) -> int:
    """Return the number of values a point, which is limited unless errors can end each point."""
    count = _count("values", values)
    stops_at_errors = max_errors and all(point.code.exact for point, _ in points)
    if not stops_at_errors:
        advice = "With max-errors there is none, for a code that has errors to count."
        limits.check_limit(count, limits.VALUES, "values", advice)
    return count


def _checked_draws(points: Points, draws: Any) -> int:
    """Return the number of draws, if the closed form covers every point."""
    count = _count("draws", draws)
    limits.check_limit(count, limits.DRAWS, "draws")
    for point, _ in points:
        point.settings.check_use(draws=True)
    return count


def _note_caveats(points: Points, in_closed_form: bool) -> None:
    """Print the notes and warnings on the points' settings, each once."""
    if any(point.stages.impairments.has("download") for point, _ in points):
        note_warning(DownlinkInSweep())
    first, _ = points[0]
    messages = list(first.stages.notes(first.clients))
    if in_closed_form and isinstance(first.stages.cell, Radial):
        messages.append(_PLACED_ANEW)
    for point, _ in points:
        for warning in radio_warnings(point.settings, point.clients):
            messages.append(as_line(warning))
    for message in dict.fromkeys(messages):
        note(message)


def _summary_of_values(point: Point, decoded: int, wanted: int) -> str:
    summary = f"{decoded} values"
    if decoded < wanted:
        summary += ", stopped at enough errors"
    if point.stages.channel.remembers:
        summary += _CORRELATED
    return summary


def _summary_of_draws(count: int, worst_share: float) -> str:
    summary = f"{count} draws"
    if worst_share > 0.2 and count > 20:
        summary += _FEW_DRAWS.format(worst_share)
    return summary


def _note_effective_snr(points: Points) -> None:
    """Print how far the effective SNR is from `snr_db`, if that is the same for all points."""
    shifts = {replace(point.stages, snr_db=0).effective_snr_db for point, _ in points}
    if len(shifts) != 1:
        return
    shift = shifts.pop()
    if shift:
        first, _ = points[0]
        note(f"Under {first.stages.channel}, the effective SNR is snr_db {shift:+.3g} dB.")


def options_of(clients: Any, snr_db: Any, uses: float) -> list[planning.Option]:
    """Check the arguments of `plan`, and return its rows."""
    if not 0 <= uses <= 1e6:
        raise SettingError(f"uses={uses!r} should be between 0 and 1e6.")
    with progress_bar("Predicting") as advance:
        return planning.plan(_clients(clients), RoundSettings(snr_db=snr_db).snr_db, uses, advance)
