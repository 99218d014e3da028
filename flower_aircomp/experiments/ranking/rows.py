"""From what became of an entry to its row in ranking.csv."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

from flower_aircomp.base.numerics.spread import limits_of
from flower_aircomp.experiments.ranking.rank import Outcome
from flower_aircomp.results.run import Run, decibels

Row = dict[str, Any]


def row_of(outcome: Outcome) -> Row:
    """Return an entry's row. If any seed has no result, the row has none, and says why."""
    entry = outcome.entry
    row = {key: getattr(entry, key) for key in ("radio", "snr_db", "budget", "scheme")}
    if outcome.group is None:
        return row | {"why_not": outcome.why_not}
    runs = outcome.group.runs
    accuracies = outcome.group.outcomes("accuracy")
    ci_low, ci_high = limits_of(accuracies, "ci95")
    tuned = entry.tuned(outcome.factors)
    row |= entry.terms(outcome.factors)
    row |= {
        "accuracy": statistics.fmean(accuracies),
        "accuracy_ci_low": ci_low,
        "accuracy_ci_high": ci_high,
        "accuracy_min": min(accuracies),
        "accuracy_max": max(accuracies),
        "rounds": len(runs[0].rows),
        **_costs_and_errors(outcome, runs, row.get("side_uses", 0)),
        "tuned": " ".join(f"{key}={value}" for key, value in tuned.items()),
        "at_an_end": " ".join(outcome.tuned.at_an_end) if outcome.tuned else "",
        "diverged_seeds": sum(not run.has_a_result or run.rows[-1]["loss"] is None for run in runs),
        "by_seed": " ".join(map(str, accuracies)),
    }
    if outcome.backed_off:
        row["accuracy_backed_off"] = statistics.fmean(outcome.backed_off.outcomes("accuracy"))
    return row


def _costs_and_errors(outcome: Outcome, runs: Sequence[Run], side_uses: float) -> Row:
    """Return the columns that describe the channel, or none for runs without one."""

    def by_round(key: str) -> list[float]:
        return [line.get(f"aircomp-{key}") or 0 for run in runs for line in run.rows]

    powers = by_round("mean-power")
    total_power = math.fsum(powers)
    if not total_power:
        return {}
    error = math.fsum(by_round("total-mse")) / total_power
    weighted = [slope * power for slope, power in zip(by_round("slope"), powers, strict=True)]
    slope = math.fsum(weighted) / total_power
    # The error is (1 - slope)^2 along the true mean, and the rest across it.
    across = max(error - (1 - slope) ** 2, 0) / slope**2 if slope > 0 else math.inf
    size = outcome.entry.parameters * len(runs)
    # A run counts its powers in the limit that it was given, which is the raised one.
    louder = outcome.factors.get("power", 1)
    return {
        "uses": sum(by_round("channel-uses")) / size - side_uses,
        "energy": louder * sum(by_round("energy")) / size,
        "peak_power": louder * max(by_round("peak-power")),
        "raised_db": decibels(louder),
        "mse": statistics.fmean(by_round("total-mse")),
        "mse_db": decibels(error),
        "slope": slope,
        "unbiased_mse_db": decibels(across),
    }
