"""The runs of one setting."""

import statistics
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.experiments.results.run import Run, show

METRICS = {
    "accuracy": "accuracy",
    "loss": "loss",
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
    "seconds": "seconds",
}
"""The summary's columns, and the key of each in a round's line."""
TOTALS = ("aircomp-skipped", "aircomp-channel-uses", "aircomp-energy", "seconds")


def outcome(run: Run, key: str) -> float | None:
    """A metric for a whole run: a cost's total, the channel's mean, or else its last value."""
    values = [value for row in run.rows if (value := row.get(key)) is not None]
    if not values or key in TOTALS:
        return sum(values) if values else None
    over_rounds = key.startswith("aircomp-") or key == "theory"
    return statistics.fmean(values) if over_rounds else run.rows[-1].get(key)


@dataclass
class Group:
    """The runs of one setting, one for each seed."""

    varied: dict[str, Any]
    runs: list[Run]
    axes: dict[str, Any] = field(default_factory=dict)
    """As `varied`, but an option in which specs of one name differ has a key of its own."""

    def name(self, without: str = "") -> str:
        """The settings that tell it from the other groups. A code stands by its spec alone."""
        words = [
            show(value) if key == "code" else f"{key}={show(value)}"
            for key, value in self.varied.items()
            if key != without
        ]
        return ", ".join(words) or str(self.runs[0].air.get("code", "run"))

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
            **means,
            "warnings": " ".join(dict.fromkeys(w for run in self.runs for w in run.warnings)),
        }
