"""The runs of one setting."""

import statistics
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.keys import PREFIX
from flower_aircomp.base.numerics.spread import deviation, limits_of
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.config.metric import Rounds, Tables
from flower_aircomp.config.metrics import METRICS
from flower_aircomp.results.findings import is_among, one_of_each
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.run import Run, decibels
from flower_aircomp.store.formats import GAIN_ERROR

COLUMNS = {metric.column: key for key, metric in METRICS.items() if metric.tables >= Tables.SUMMARY}
"""The summary's columns, and the key of each in a round's line."""
COSTS = {
    **{name: f"aircomp-{name}" for name in ("channel-uses", "energy", "air-seconds", "joules")},
    "seconds": "seconds",
}


def over_rounds(key: str) -> Rounds:
    """Return how a metric's rounds combine, also for one that a user's code or app reports."""
    if key in METRICS:
        return METRICS[key].rounds
    return Rounds.MEAN if key.startswith(PREFIX) else Rounds.LAST


def outcome(run: Run, key: str) -> float | None:
    """Return a metric of a whole run."""
    values = [row[key] for row in run.rows if row.get(key) is not None]
    if not values or (key == "theory" and any(GAIN_ERROR in row for row in run.rows)):
        return None
    match over_rounds(key):
        case Rounds.TOTAL:
            total: float = sum(values)
            return total
        case Rounds.MEAN:
            return statistics.fmean(values)
        case Rounds.RATIO_OF_SUMS:
            error = outcome(run, "aircomp-total-mse")
            power = outcome(run, "aircomp-mean-power")
            return decibels((error or 0) / (power or 1))
        case Rounds.WORST:
            return run.rows[-1].get(key)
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
        """Return the settings that tell it from the other groups, but for the key `without`."""
        settings = [(key, value) for key, value in self.varied.items() if key != without]
        if not settings:
            run = self.runs[0]
            key = "scheme" if run.definition else "code"
            settings = [(key, run.air.get(key, "run"))]
        return (labels or Labels()).line(settings)

    @property
    def counted(self) -> list[Run]:
        """The finished runs, or all runs if none has finished."""
        return [run for run in self.runs if run.finished] or self.runs

    @property
    def warnings(self) -> list[str]:
        """The warnings of its runs, each once, with the seeds if only some have it."""
        warnings = []
        for message in one_of_each(message for run in self.runs for message in run.warnings):
            struck = [run for run in self.runs if is_among(message, run.warnings)]
            seeds = ", ".join(str(run.settings.get("seed")) for run in struck)
            warnings.append(message if struck == self.runs else f"{message} (seed {seeds})")
        return warnings

    def outcomes(self, key: str) -> list[float]:
        """Return a metric's `outcome` for each counted run that has one."""
        values = [outcome(run, key) for run in self.counted]
        return [value for value in values if value is not None]

    def by_seed(self, key: str) -> dict[Any, float]:
        """Return a metric's `outcome` by seed, for the finished runs that have one."""
        values = {run.settings.get("seed"): outcome(run, key) for run in self.runs if run.finished}
        return {seed: value for seed, value in values.items() if value is not None}

    @property
    def has_channel(self) -> bool:
        """Whether its updates went over the air."""
        return self.runs[0].air.get("code") != NO_CODE

    @property
    def needs_a_look(self) -> bool:
        """Whether a table should mark it, for a warning or an unfinished run."""
        return bool(self.warnings) or not all(run.finished for run in self.runs)

    def series(self, key: str) -> NDArray[np.float64]:
        """Return a metric in an array of shape (seeds, rounds), with NaN where there is none."""
        rounds = max(len(run.rows) for run in self.runs)
        series = np.full((len(self.runs), rounds), np.nan)
        for line, run in zip(series, self.runs, strict=True):
            line[: len(run.rows)] = [
                np.nan if row.get(key) is None else row[key] for row in run.rows
            ]
        return series

    def summary(self) -> dict[str, Any]:
        """Return the group's row of the summary table."""
        runs = self.counted
        accuracies = self.outcomes("accuracy")
        means: dict[str, float | None] = {}
        for column, key in COLUMNS.items():
            values = self.outcomes(key)
            over_seeds = max if over_rounds(key) is Rounds.WORST else statistics.fmean
            means[column] = over_seeds(values) if values else None
        ci_low, ci_high = limits_of(accuracies, "ci95")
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
            "accuracy_ci_low": ci_low,
            "accuracy_ci_high": ci_high,
            **means,
            "tuned": runs[0].tuned_values,
            "warnings": " ".join(self.warnings),
        }
