"""One row of `aircomp sweep`."""

from collections.abc import Callable
from dataclasses import dataclass

from flower_aircomp.analysis.simulation import Point, Tally, simulate
from flower_aircomp.base.text.progress import note_warning
from flower_aircomp.codes import Frame


@dataclass(frozen=True)
class Row:
    """The results at one point of a sweep. docs/experiments.md explains the columns."""

    code: str
    clients: int
    snr_db: float
    values: int
    errors: int | None
    error_rate: float | None
    ci_low: float | None
    ci_high: float | None
    theory: float | None
    upper_bound: float | None
    mse: float
    uses_per_value: float
    mean_power: float
    peak_power: float
    total_mse: float


def measure(
    point: Point,
    values: int,
    enough_errors: int | None = None,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> Row:
    """Simulate a point, and set the formulas beside the result."""
    code = point.code
    tally = simulate(point, values, enough_errors, progress)
    for warning in tally.warnings.values():
        note_warning(warning)
    independent = not point.stages.channel.remembers
    low, high = tally.interval() if code.exact and independent else (None, None)
    return Row(
        code=code.spec,
        clients=point.clients,
        snr_db=point.stages.snr_db,
        values=tally.values,
        errors=tally.errors if code.exact else None,
        error_rate=tally.errors / tally.sums if code.exact else None,
        ci_low=low,
        ci_high=high,
        theory=_average(code.error_rate, point, tally),
        upper_bound=_average(code.error_bound, point, tally),
        mse=tally.channel_squares / tally.values,
        uses_per_value=tally.uses / tally.offered,
        mean_power=float(tally.energies.max()) / tally.signal_uses,
        peak_power=tally.peak_power,
        total_mse=tally.total_squares / tally.offered,
    )


def _average(formula: Callable[[Frame], float | None], point: Point, tally: Tally) -> float | None:
    """Return a formula's mean over the rounds, or None. No formula covers gain errors."""
    total = 0.0
    for (heard, snr_db), values in tally.values_by_kind.items():
        if not tally.has_theory:
            return None
        value = formula(point.frame(heard, snr_db))
        if value is None:
            return None
        total += value * (values / tally.values)
    return total
