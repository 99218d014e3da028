"""`sweep` and `plan`: for Python users, and under the command."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from flower_aircomp.analysis import plan as planning
from flower_aircomp.analysis import sweep as sweeping
from flower_aircomp.analysis.simulation import Point, PointSettings
from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.lists import split_values
from flower_aircomp.base.plugins import forget_plugins, load_plugins
from flower_aircomp.base.progress import note, progress_bar
from flower_aircomp.base.specs import Named, clean
from flower_aircomp.channels import Channel
from flower_aircomp.codes import Code
from flower_aircomp.compression import Compression
from flower_aircomp.transceivers import Transceiver
from flower_aircomp.uplink.radio_warnings import radio_warnings
from flower_aircomp.uplink.settings import SNR_DB, RoundSettings, has_cell

if TYPE_CHECKING:
    import pandas as pd

SNRS_DB = (20, 23.5)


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
) -> "pd.DataFrame":
    """Measure error rates with no learning: a row for each code, number of clients and SNR.

    Each point decodes so many `values`, or stops at `max_errors`. A stage may be an object of
    your own class. The columns are explained in docs/experiments.md.
    """
    use_plugins(plugins)
    stages = {
        "channel": channel,
        "transceiver": transceiver,
        "compression": compression,
        "seed": seed,
        "cell": cell,
    }
    return _frame(measure_all(points_of(codes, clients, snr_db, stages), values, max_errors))


def plan(*, clients: int, snr_db: float, uses: float, plugins: Any = None) -> "pd.DataFrame":
    """The settings of every installed code that fit in `uses` a value, the lowest MSE first."""
    use_plugins(plugins)
    return _frame(options_of(clients, snr_db, uses))


def use_plugins(files: Any) -> None:
    """Know the stages of these files, and of no others."""
    forget_plugins()
    load_plugins(files)


def _frame(rows: Iterable[Any]) -> "pd.DataFrame":
    import pandas as pd

    listed = [asdict(row) for row in rows]
    return pd.DataFrame([{k: math.nan if v is None else v for k, v in r.items()} for r in listed])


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


def points_of(codes: Any, clients: Any, snr_db: Any, others: dict[str, Any]) -> list[Point]:
    """Every combination, checked."""
    snr_db = [SNR_DB] if snr_db is SNRS_DB and has_cell(others["cell"]) else snr_db
    axes = listed("code", codes), listed("clients", clients), listed("snr-db", snr_db)
    limits.check_limit(math.prod(map(len, axes)), limits.CELLS, "points")
    points = []
    for code, many, snr in itertools.product(*axes):
        stages = PointSettings(code=code, snr_db=snr, **others).stages
        points.append(Point(stages, _clients(many)))
        stages.code.check_clients(points[-1].clients)
        stages.channel.check_clients(points[-1].clients)
    return points


def measure_all(points: list[Point], values: Any, max_errors: int | None) -> list[sweeping.Row]:
    """A row for each point, with progress on standard error."""
    count, rows = _count("values", values), []
    if not (max_errors and all(point.code.exact for point in points)):
        advice = "With max-errors there is none, for a code that has errors to count."
        limits.check_limit(count, limits.VALUES, "values", advice)
    enough = None if max_errors is None else _count("max-errors", max_errors)
    warned = (f"Warning: {one}" for p in points for one in radio_warnings(p.stages, p.clients))
    for message in dict.fromkeys([*points[-1].stages.notes(points[-1].clients), *warned]):
        note(message)
    for number, point in enumerate(points, 1):
        label = (
            f"{number}/{len(points)} {point.code}, K={point.clients}, {point.stages.snr_db:g} dB"
        )
        with progress_bar(label) as advance:
            rows.append(row := sweeping.measure(point, count, enough, advance))
        note(f"{label}: {row.values} values" + ", stopped at enough errors" * (row.values < count))
    if shift := replace(points[0].stages, snr_db=0).effective_snr_db:
        note(f"Under {points[0].stages.channel}, the effective SNR is snr_db {shift:+.3g} dB.")
    return rows


def options_of(clients: Any, snr_db: Any, uses: float) -> list[planning.Option]:
    """The rows of `plan`."""
    if not 0 <= uses <= 1e6:
        raise SettingError(f"uses={uses!r} should be between 0 and 1e6.")
    with progress_bar("Predicting") as advance:
        return planning.plan(_clients(clients), RoundSettings(snr_db=snr_db).snr_db, uses, advance)
