"""From an entry's trials to its row, and which rows can be told from the best."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from flower_aircomp.base.events.results import Diverged
from flower_aircomp.base.numerics.spread import limits_of
from flower_aircomp.experiments.ranking.entry import Entry
from flower_aircomp.experiments.ranking.tuning import Tuned
from flower_aircomp.results.run import Run, decibels

Row = dict[str, Any]
Trial = Run | str
"""A finished run, or why it failed."""
_TUNING_MARGIN = 0.01
"""Tuning alone moves an accuracy by up to a point, so a smaller lead is none."""


def heading(entry: Entry) -> Row:
    """Return the columns that every row has."""
    return {key: getattr(entry, key) for key in ("radio", "snr_db", "budget", "scheme")}


def row_of(entry: Entry, tuned: Tuned, trials: Sequence[Trial]) -> Row:
    """Return an entry's row. If any seed has no result, the row has none, and says why."""
    row = heading(entry) | entry.terms(tuned.factors)
    runs = [trial for trial in trials if isinstance(trial, Run)]
    faults = [trial for trial in trials if isinstance(trial, str)]
    faults += [str(run.findings[0]) for run in runs if run.rows[-1]["accuracy"] is None]
    if faults:
        return row | {"why_not": f"In {len(faults)} of {len(trials)} seeds: {faults[0]}"}
    accuracies = [run.rows[-1]["accuracy"] for run in runs]
    ci_low, ci_high = limits_of(accuracies, "ci95")
    return row | {
        "accuracy": statistics.fmean(accuracies),
        "accuracy_ci_low": ci_low,
        "accuracy_ci_high": ci_high,
        "accuracy_min": min(accuracies),
        "accuracy_max": max(accuracies),
        "rounds": len(runs[0].rows),
        **_costs_and_errors(entry, tuned, runs),
        "tuned": " ".join(f"{key}={value}" for key, value in entry.tuned(tuned.factors).items()),
        "at_an_end": tuned.at_an_end,
        "diverged_seeds": sum(map(_has_diverged, runs)),
        "by_seed": accuracies,
    }


def _has_diverged(run: Run) -> bool:
    """A loss that is not finite is stored as None."""
    is_found = any(isinstance(finding, Diverged) for finding in run.findings)
    return is_found or run.rows[-1]["loss"] is None


def _costs_and_errors(entry: Entry, tuned: Tuned, runs: Sequence[Run]) -> Row:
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
    size = entry.parameters * len(runs)
    # A run counts its powers in the limit that it was given, which is the raised one.
    louder = tuned.factors.get("power", 1)
    return {
        "uses": sum(by_round("channel-uses")) / size,
        "energy": louder * sum(by_round("energy")) / size,
        "peak_power": louder * max(by_round("peak-power")),
        "raised_db": decibels(louder),
        "mse": statistics.fmean(by_round("total-mse")),
        "mse_db": decibels(error),
        "slope": slope,
        "unbiased_mse_db": decibels(across),
    }


def column_of(row: Row) -> tuple[Any, ...]:
    """Return a row's column of the table: its radio, SNR and budget."""
    return row["radio"], row["snr_db"], row["budget"]


def class_of(row: Row) -> tuple[Any, ...]:
    """Return a row's class. Schemes are ordered only within one power limit and antenna count."""
    return row.get("antennas", 0), row.get("limit") == "average"


def compared(rows: list[Row]) -> list[Row]:
    """Set `like_best` in each row, or `repeats` if it only repeats another, and return the rows.

    A row is like the best if it is within the tuning's margin, or by a paired t-test at 5%.
    """
    rivals = defaultdict(list)
    firsts: dict[Any, Row] = {}
    for row in rows:
        if "accuracy" not in row:
            continue
        results = (column_of(row), class_of(row), *row["by_seed"], row.get("mse"))
        first = firsts.setdefault(results, row)
        if first is row:
            rivals[column_of(row), class_of(row)].append(row)
        else:
            row["repeats"] = first["scheme"]
    for contest in rivals.values():
        best = max(contest, key=lambda row: row["accuracy"])
        for row in contest:
            gaps = [a - b for a, b in zip(best["by_seed"], row["by_seed"], strict=True)]
            low, _ = limits_of(gaps, "ci95")
            is_near = best["accuracy"] - row["accuracy"] <= _TUNING_MARGIN
            row["like_best"] = is_near or (low is not None and low <= 0)
    for row in rows:
        if "by_seed" in row:
            row["by_seed"] = " ".join(map(str, row["by_seed"]))
    return rows
