"""`sweep` and `plan`: for Python users, and under the command."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from flower_aircomp.analysis import plan as planning
from flower_aircomp.analysis import sweep as sweeping
from flower_aircomp.analysis.draws import measure_draws
from flower_aircomp.analysis.simulation import Point, PointSettings
from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.lists import split_values
from flower_aircomp.base.specs import Named, clean, clean_keys, with_options
from flower_aircomp.base.text.progress import note, progress_bar
from flower_aircomp.base.user_code.plugins import forget_plugins, load_plugins
from flower_aircomp.channels import Channel
from flower_aircomp.channels.cell import make_cell
from flower_aircomp.channels.registry import make_channel
from flower_aircomp.codes import Code
from flower_aircomp.compression import Compression
from flower_aircomp.impairments.chain import Chain
from flower_aircomp.transceivers import Transceiver
from flower_aircomp.transceivers.registry import make_transceiver
from flower_aircomp.uplink.observers.radio_warnings import radio_warnings
from flower_aircomp.uplink.settings import SNR_DB, RoundSettings, has_cell

if TYPE_CHECKING:
    import pandas as pd

SNRS_DB = (20, 23.5)
Points = list[tuple[Point, dict[str, Any]]]
"""Each with the values of what is varied."""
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
    codes: str | Code | Iterable[str | Code] = "balanced",
    *,
    clients: int | str | Iterable[int] = (1, 2, 5),
    snr_db: float | str | Iterable[float] = SNRS_DB,
    values: float = 1e6,
    channel: str | Channel = "awgn",
    transceiver: str | Transceiver = "inversion",
    compression: str | Compression = "none",
    max_errors: int | None = None,
    seed: int = 0,
    plugins: Any = None,
    cell: str = "none",
    draws: float | None = None,
    vary: Mapping[str, Any] | None = None,
    impairments: Any = "none",
) -> "pd.DataFrame":
    """Measure error rates with no learning: a row for each code, number of clients and SNR.

    Each point decodes so many `values`, or stops at `max_errors`. A stage may be an object of
    your own class. With `draws`, the MSE of `analog` comes in closed form from so many draws of
    the gains. `vary` has further axes, as in {"channel.antennas": [1, 4]}. The columns are
    explained in docs/experiments.md.
    """
    use_plugins(plugins)
    stages = {
        "channel": channel,
        "transceiver": transceiver,
        "compression": compression,
        "seed": seed,
        "cell": cell,
        "impairments": impairments,
    }
    points = points_of(codes, clients, snr_db, stages, vary or {})
    return _frame(measure_all(points, values, max_errors, draws))


def plan(*, clients: int, snr_db: float, uses: float, plugins: Any = None) -> "pd.DataFrame":
    """The settings of every installed code that fit in `uses` a value, the lowest MSE first."""
    use_plugins(plugins)
    return _frame(map(asdict, options_of(clients, snr_db, uses)))


def use_plugins(files: Any) -> None:
    """Know the stages of these files, and of no others."""
    forget_plugins()
    load_plugins(files)


def _frame(rows: Iterable[Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame([{k: math.nan if v is None else v for k, v in r.items()} for r in rows])


def _count(name: str, given: Any) -> int:
    """A whole number above 0, which may be written as 2e6."""
    try:
        if (number := float(clean(str(given)))) >= 1 and number.is_integer():
            return int(number)
    except ValueError:
        pass
    raise SettingError(f"{name}={given!r} should be a whole number above 0, such as 10 or 2e6.")


def _clients(given: Any) -> int:
    limits.check_limit(count := _count("clients", given), limits.CLIENTS, "clients")
    return count


def listed(name: str, given: Any) -> list[Any]:
    """One value or several, each of which may be a list in text."""
    one = isinstance(given, str | Named) or not isinstance(given, Iterable)
    many = [given] if one else list(itertools.islice(given, limits.CELLS + 1))
    if not many:
        raise SettingError(f"{name} has no values.")
    return [v for e in many for v in (split_values(name, e) or [e] if isinstance(e, str) else [e])]


def _varied(stages: dict[str, Any], key: str, value: Any) -> Any:
    """Give a stage, or one of its options, another value. Returns that value as it was read."""
    setting, _, option = key.partition(".")
    if setting == "impairments":
        chain = Chain.of(stages[setting] if option else value)
        chain = stages[setting] = chain.with_options({option: value} if option else {})
        return chain.to_config()[option] if option else chain.spec
    if setting not in _VARIED:
        raise SettingError(
            f"A sweep varies {', '.join(_VARIED)}, impairments or an option of those, not {key!r}."
        )
    if option and isinstance(stage := stages[setting], Named):
        given = stage.model_dump(exclude_unset=True) | {option.replace("-", "_"): value}
        stages[setting] = type(stage)(**given)
    else:
        stages[setting] = with_options(stages[setting], {key: value}) if option else value
    built = (
        stages[setting] if isinstance(stages[setting], Named) else _VARIED[setting](stages[setting])
    )
    return built.to_config()[option] if option else built.spec


def points_of(
    codes: Any, clients: Any, snr_db: Any, others: dict[str, Any], vary: Mapping[str, Any]
) -> Points:
    """Every combination, checked."""
    axes = {key: listed(key, own) for key, own in sorted(clean_keys([*vary.items()]).items())}
    placed = any(map(has_cell, [others["cell"], *axes.get("cell", ())]))
    snr_db = [SNR_DB] if snr_db is SNRS_DB and placed else snr_db
    each = [
        listed("code", codes),
        *axes.values(),
        listed("clients", clients),
        listed("snr-db", snr_db),
    ]
    limits.check_limit(math.prod(map(len, each)), limits.CELLS, "points")
    points = []
    for code, *values, many, snr in itertools.product(*each):
        given = others | {"code": code}
        varied = {key: _varied(given, key, value) for key, value in zip(axes, values, strict=True)}
        point = Point(PointSettings(snr_db=snr, **given), _clients(many))
        point.code.check_clients(point.clients)
        point.stages.channel.check_clients(point.clients)
        points.append((point, varied))
    return points


def measure_all(
    points: Points, values: Any, max_errors: int | None, draws: Any = None
) -> list[dict[str, Any]]:
    """A row for each point, with progress on standard error."""
    count, rows = _count("values", values) if draws is None else _count("draws", draws), []
    if draws is not None:
        limits.check_limit(count, limits.DRAWS, "draws")
        for point, _ in points:
            point.settings.check_use(draws=True)
    elif not (max_errors and all(point.code.exact for point, _ in points)):
        advice = "With max-errors there is none, for a code that has errors to count."
        limits.check_limit(count, limits.VALUES, "values", advice)
    enough = None if max_errors is None else _count("max-errors", max_errors)
    warned = (f"Warning: {one}" for p, _ in points for one in radio_warnings(p.settings, p.clients))
    if any(point.stages.impairments.has("download") for point, _ in points):
        note("Warning: A sweep sends no model, so an impairment of the downlink has no effect.")
    first = points[0][0]
    anew = [_PLACED_ANEW] * bool(draws is not None and first.stages.cell)
    for message in dict.fromkeys([*first.stages.notes(first.clients), *anew, *warned]):
        note(message)
    for number, (point, varied) in enumerate(points, 1):
        named = "".join(f", {key}={value}" for key, value in varied.items())
        label = f"{number}/{len(points)} {point.code}{named}, K={point.clients}"
        label += f", {point.stages.snr_db:g} dB"
        with progress_bar(label) as advance:
            if draws is None:
                row, further = sweeping.measure(point, count, enough, advance), dict[str, Any]()
                told = f"{row.values} values" + ", stopped at enough errors" * (row.values < count)
                told += _CORRELATED * point.stages.channel.remembers
            else:
                row, further, worst = measure_draws(point, count, advance)
                told = f"{count} draws" + _FEW_DRAWS.format(worst) * (worst > 0.2 and count > 20)
        rows.append({"code": row.code, **varied, **asdict(row), **further})
        note(f"{label}: {told}")
    shifts = {replace(point.stages, snr_db=0).effective_snr_db for point, _ in points}
    if len(shifts) == 1 and (shift := shifts.pop()):
        note(f"Under {first.stages.channel}, the effective SNR is snr_db {shift:+.3g} dB.")
    return rows


def options_of(clients: Any, snr_db: Any, uses: float) -> list[planning.Option]:
    """The rows of `plan`."""
    if not 0 <= uses <= 1e6:
        raise SettingError(f"uses={uses!r} should be between 0 and 1e6.")
    with progress_bar("Predicting") as advance:
        return planning.plan(_clients(clients), RoundSettings(snr_db=snr_db).snr_db, uses, advance)
