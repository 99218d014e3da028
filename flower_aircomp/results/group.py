"""The runs of one setting."""

import statistics
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.spread import deviation, limits_of
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.run import GAP, TOTAL_MSE_DB, Run, decibels
from flower_aircomp.uplink.result import GAIN_ERROR

METRICS = {
    "accuracy": "accuracy",
    "loss": "loss",
    "total_mse_db": TOTAL_MSE_DB,
    "total_mse": "aircomp-total-mse",
    "error_rate": "aircomp-error-rate",
    "theory": "theory",
    "mse": "aircomp-mse",
    "compression_mse": "aircomp-compression-mse",
    "heard": "aircomp-heard",
    "silenced": "aircomp-silenced",
    "skipped": "aircomp-skipped",
    "clipped": "aircomp-clipped",
    "effective_snr_db": "aircomp-effective-snr-db",
    "channel_uses": "aircomp-channel-uses",
    "energy": "aircomp-energy",
    "epsilon": "aircomp-epsilon",
    "air_seconds": "aircomp-air-seconds",
    "joules": "aircomp-joules",
    "seconds": "seconds",
    "optimality_gap": GAP,
    "discarded": "aircomp-discarded",
}
"""The summary's columns, and the key of each in a round's line."""
COSTS = {
    **{name: f"aircomp-{name}" for name in ("channel-uses", "energy", "air-seconds", "joules")},
    "seconds": "seconds",
}
TOTALS = ("aircomp-skipped", "aircomp-discarded", *COSTS.values())


def outcome(run: Run, key: str) -> float | None:
    """A metric for a whole run: a cost's total, the channel's mean, or else its last value."""
    values = [value for row in run.rows if (value := row.get(key)) is not None]
    if not values or key in TOTALS:
        return sum(values) if values else None
    if key == TOTAL_MSE_DB:
        error, power = (outcome(run, f"aircomp-{name}") for name in ("total-mse", "mean-power"))
        return decibels((error or 0) / (power or 1))
    if key == "aircomp-epsilon":  # an earlier round's would be too small
        return run.rows[-1].get(key)
    if key == "theory" and any(GAIN_ERROR in row for row in run.rows):
        return None
    if key.startswith("aircomp-") or key == "theory":
        return statistics.fmean(values)
    # A run that ended on a loss which is not finite has none.
    return values[-1] if run.finished or key != "loss" else run.rows[-1].get(key)


@dataclass
class SeedGroup:
    """The runs of one setting, one for each seed."""

    varied: dict[str, Any]
    runs: list[Run]
    axes: dict[str, Any] = field(default_factory=dict)
    """As `varied`, but an option in which specs of one name differ has a key of its own."""

    def name(self, without: str = "", labels: Labels | None = None) -> str:
        """The settings that tell it from the other groups."""
        own = [pair for pair in self.varied.items() if pair[0] != without]
        return (labels or Labels()).line(own or [("code", self.runs[0].air.get("code", "run"))])

    @property
    def counted(self) -> list[Run]:
        """Unfinished runs count only where none has finished."""
        return [run for run in self.runs if run.finished] or self.runs

    def outcomes(self, key: str) -> list[float]:
        """A metric for each counted run that has it."""
        return [value for run in self.counted if (value := outcome(run, key)) is not None]

    def series(self, key: str) -> NDArray[np.float64]:
        """A metric by seed and round, with NaN where there is none."""
        out = np.full((len(self.runs), max(len(run.rows) for run in self.runs)), np.nan)
        for line, run in zip(out, self.runs, strict=True):
            line[: len(run.rows)] = [
                np.nan if (v := row.get(key)) is None else v for row in run.rows
            ]
        return out

    def summary(self) -> dict[str, Any]:
        """The group's line of the table."""
        runs, accuracies = self.counted, self.outcomes("accuracy")
        means = {
            column: statistics.fmean(values) if (values := self.outcomes(key)) else None
            for column, key in METRICS.items()
        }
        means["epsilon"] = max(self.outcomes(METRICS["epsilon"]), default=None)
        interval = limits_of(accuracies, "ci95")
        return {
            "setting": self.name(),
            **self.axes,
            **self.varied,
            "seeds": len(runs),
            "unfinished": sum(not run.finished for run in self.runs),
            "rounds": max(len(run.rows) for run in runs),
            "accuracy": means["accuracy"],
            "accuracy_min": min(accuracies, default=None),
            "accuracy_max": max(accuracies, default=None),
            "accuracy_sd": deviation(accuracies),
            **dict(zip(("accuracy_ci_low", "accuracy_ci_high"), interval, strict=True)),
            **means,
            "warnings": " ".join(dict.fromkeys(w for run in self.runs for w in run.warnings)),
        }
