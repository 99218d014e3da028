"""From an entry's trials to its row, and which rows can be told from the best."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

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
    """The columns that every row has."""
    return {key: getattr(entry, key) for key in ("radio", "snr_db", "budget", "scheme")}


def row_of(entry: Entry, tuned: Tuned, trials: Sequence[Trial]) -> Row:
    """A seed that has no result is not left out: then the row has none."""
    row, runs = (
        heading(entry) | entry.terms(tuned.factors),
        [t for t in trials if isinstance(t, Run)],
    )
    faults = [one for one in trials if isinstance(one, str)]
    faults += [run.findings[0] for run in runs if run.rows[-1]["accuracy"] is None]
    if faults:
        return row | {"why_not": f"In {len(faults)} of {len(trials)} seeds: {faults[0]}"}
    accuracies, lines = (
        [run.rows[-1]["accuracy"] for run in runs],
        [r for run in runs for r in run.rows],
    )

    def each(key: str) -> list[float]:
        return [line.get(f"aircomp-{key}") or 0 for line in lines]

    row |= {"accuracy": statistics.fmean(accuracies)}
    row |= dict(
        zip(("accuracy_ci_low", "accuracy_ci_high"), limits_of(accuracies, "ci95"), strict=True)
    )
    row |= {
        "accuracy_min": min(accuracies),
        "accuracy_max": max(accuracies),
        "rounds": len(runs[0].rows),
    }
    if power := math.fsum(each("mean-power")):
        error = math.fsum(each("total-mse")) / power
        slope = (
            math.fsum(s * p for s, p in zip(each("slope"), each("mean-power"), strict=True)) / power
        )
        # The error is (1 - slope)^2 along the true mean, and the rest across it.
        across = max(error - (1 - slope) ** 2, 0) / slope**2 if slope > 0 else math.inf
        size = entry.parameters * len(runs)
        # A run counts its powers in the limit that it was given, which is the raised one.
        louder = tuned.factors.get("power", 1)
        row["uses"] = sum(each("channel-uses")) / size
        row["energy"] = louder * sum(each("energy")) / size
        row["peak_power"] = louder * max(each("peak-power"))
        row["raised_db"] = decibels(louder)
        row["mse"] = statistics.fmean(each("total-mse"))
        row |= {"mse_db": decibels(error), "slope": slope, "unbiased_mse_db": decibels(across)}
    return row | {
        "tuned": " ".join(f"{key}={value}" for key, value in entry.tuned(tuned.factors).items()),
        "at_an_end": tuned.at_an_end,
        "diverged_seeds": sum(any("diverged" in one for one in run.findings) for run in runs),
        "by_seed": accuracies,
    }


def column_of(row: Row) -> tuple[Any, ...]:
    """Its radio, SNR and budget."""
    return row["radio"], row["snr_db"], row["budget"]


def class_of(row: Row) -> tuple[Any, ...]:
    """Schemes are ordered only among those with the same power limit and antennas."""
    return row.get("antennas", 0), row.get("limit") == "average"


def compared(rows: list[Row]) -> list[Row]:
    """With `like_best`, for those within the tuning's margin or by a paired t-test at 5%.

    A row that repeats another only says so.
    """
    rivals, firsts = defaultdict(list), dict[Any, Row]()
    for row in (row for row in rows if "accuracy" in row):
        first = firsts.setdefault(
            (column_of(row), class_of(row), *row["by_seed"], row.get("mse")), row
        )
        if first is row:
            rivals[column_of(row), class_of(row)].append(row)
        else:
            row["repeats"] = first["scheme"]
    for own in rivals.values():
        best = max(own, key=lambda row: row["accuracy"])
        for row in own:
            gaps = [a - b for a, b in zip(best["by_seed"], row["by_seed"], strict=True)]
            low, _ = limits_of(gaps, "ci95")
            is_near = best["accuracy"] - row["accuracy"] <= _TUNING_MARGIN
            row["like_best"] = is_near or (low is not None and low <= 0)
    for row in rows:
        row |= {"by_seed": " ".join(map(str, row["by_seed"]))} if "by_seed" in row else {}
    return rows
