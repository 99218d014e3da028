"""One row of `aircomp sweep`, and its plot."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from flower_aircomp.analysis.simulation import Point, Tally, simulate
from flower_aircomp.codes import Frame


@dataclass(frozen=True)
class Row:
    """The columns are explained in docs/experiments.md."""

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
    code, tally = point.code, simulate(point, values, enough_errors, progress)
    low, high = tally.interval() if code.exact else (None, None)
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
    """A formula's mean over the rounds. No formula covers gain errors."""
    total = 0.0
    for kind, values in tally.values_by_kind.items():
        if not point.stages.has_theory or (value := formula(point.frame(*kind))) is None:
            return None
        total += value * (values / tally.values)
    return total


def plot(rows: Sequence[Row], path: Path) -> None:
    """Error rate and MSE, against the SNR or the clients: whichever has more values."""
    from flower_aircomp.base import plotting

    by_snr = len({row.snr_db for row in rows}) >= len({row.clients for row in rows})
    several = len({row.clients if by_snr else row.snr_db for row in rows}) > 1
    curves: dict[str, list[tuple[float, Row]]] = {}
    for row in rows:
        other = f"K = {row.clients}" if by_snr else f"{row.snr_db:g} dB"
        if math.isfinite(place := row.snr_db if by_snr else row.clients):
            curves.setdefault(f"{row.code}, {other}" if several else row.code, []).append(
                (place, row)
            )
    with plotting.styled():
        figure, (rates, squares) = plotting.panels(2, 2, (3.5, 2.7))
        for index, (label, curve) in enumerate(curves.items()):
            curve.sort(key=lambda pair: pair[0])
            style = plotting.line_style(index, 0)
            colour = style["color"]

            def column(name: str, curve: list[tuple[float, Row]] = curve) -> list[float]:
                return [getattr(row, name) or math.nan for _, row in curve]

            places, label = [place for place, _ in curve], plotting.literal(label)
            rates.plot(places, column("error_rate"), label=label, **style)
            rates.vlines(places, column("ci_low"), column("ci_high"), color=colour)
            rates.plot(places, column("theory"), ":", color=colour)
            squares.plot(places, column("mse"), **style)
        rates.set(ylabel="error rate (dotted: theory)")
        squares.set(ylabel="MSE of the mean, from the channel")
        for axes, name in ((rates, "error_rate"), (squares, "mse")):
            axes.set(xlabel="SNR (dB)" if by_snr else "clients K")
            if not by_snr:
                counts = sorted({row.clients for row in rows})
                axes.set_xscale("log")
                axes.set_xticks(counts, map(str, counts))
                axes.set_xticks([], minor=True)
            if any(getattr(row, name) for curve in curves.values() for _, row in curve):
                axes.set_yscale("log")
        if rates.get_yscale() == "log":
            rates.set_ylim(max(rates.get_ylim()[0], 0.1 / max(row.values for row in rows)), 1.5)
        plotting.legend_below(figure)
        figure.rows = list(map(asdict, rows))
        figure.savefig(path)
