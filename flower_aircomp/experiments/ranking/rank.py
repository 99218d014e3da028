"""A ranking: one comparison that tunes each entry, and one that plays it with the best setting."""

import math
import os
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.progress import note, progress_bar
from flower_aircomp.experiments import comparison
from flower_aircomp.experiments.grid import Cell
from flower_aircomp.experiments.progress import CellPrinter
from flower_aircomp.experiments.ranking.settings import Entry, Ranking
from flower_aircomp.recording.folder import RunFolder
from flower_aircomp.results.run import decibels

Row = dict[str, Any]
Reading = dict[str, float]


class _Trials(CellPrinter):
    """The runs of one step, by their cells' names. Only failures are printed."""

    def __init__(self, label: str, cells: Iterable[Cell], out: Path) -> None:
        # By seed, so that a process seldom has to share the data out again.
        distinct = {cell.name: cell for cell in cells}.values()
        ordered = sorted(distinct, key=lambda cell: cell.experiment.config["seed"])
        self.folders: dict[str, RunFolder] = {}
        if ordered:
            note(f"{label}: {len(ordered)} trials.")
            with progress_bar(label) as advance:
                super().__init__(advance, len(ordered))
                comparison.compare(ordered, out / "runs", self, self.cell_ended)

    def print_cell(self, one: Cell, folder: RunFolder, result: str, error: object) -> None:
        if error and "diverged" not in result:  # one that has counts with the model it got to
            raise AirCompError(f"{one.label}: {result}")
        self.folders[one.name] = folder

    def reading(self, cell: Cell, entry: Entry, budget: float) -> Reading | None:
        """The run as it was when it had spent the budget; None if no round fits in that."""
        rows = self.folders[cell.name].rounds()[: entry.rounds(budget)]
        if not (rows := [row for row in rows if row["loss"] is not None]):
            return None

        def total(key: str) -> float:
            return math.fsum(row.get(f"aircomp-{key}") or 0 for row in rows)

        return {
            "accuracy": rows[-1]["accuracy"],
            "rounds": len(rows),
            "uses": total("channel-uses") / entry.parameters,
            "energy": total("energy") / entry.parameters,
            "mse": total("total-mse") / len(rows),
            "relative_mse": total("total-mse") / (total("mean-power") or math.nan),
        }


def rank(ranking: Ranking, out: Path, workers: int | None, plugins: Sequence[Path]) -> list[Row]:
    """A row for each entry and budget. Trials that `out` holds are not played again."""
    entries, budgets = ranking.entries(plugins), ranking.budgets
    working = [one for one in entries if not one.refusal and one.rounds(max(budgets))]

    def trial(entry: Entry, factor: float, seed: int, budget: float) -> Cell:
        cell = entry.cell(factor, seed, budget)
        return replace(cell, experiment=replace(cell.experiment, workers=workers or os.cpu_count()))

    factors = ranking.tuning if ranking.tuning[1:] else []
    tries = [[trial(e, f, ranking.tuning_seed, max(budgets)) for f in factors] for e in working]
    tuning, chosen = _Trials("Tuning", (cell for own in tries for cell in own), out), []
    for entry, tried in zip(working, tries, strict=True):
        best = {}
        for budget in budgets:
            readings = (tuning.reading(cell, entry, budget) for cell in tried)
            scores = [reading["accuracy"] if reading else 0 for reading in readings]
            best[budget] = factors[scores.index(max(scores))] if scores else ranking.tuning[0]
        for budget, factor in best.items():
            longest = max(other for other in best if best[other] == factor)
            seeds = ranking.seeds if entry.rounds(budget) else []
            chosen.append(
                (entry, budget, factor, [trial(entry, factor, s, longest) for s in seeds])
            )
    played = _Trials("Ranking", (cell for *_, own in chosen for cell in own), out)
    rows = [
        _row(entry, budget, entry.tuned(factor), [played.reading(c, entry, budget) for c in cells])
        for entry, budget, factor, cells in chosen
    ]
    return rows + [
        _row(e, budget, {}, []) for e in entries if e not in working for budget in budgets
    ]


def _row(entry: Entry, budget: float, tuned: Row, readings: Sequence[Reading | None]) -> Row:
    row = {"radio": entry.radio, "snr_db": entry.snr_db, "budget": budget, "scheme": entry.scheme}
    if not (seeds := [reading for reading in readings if reading]) or len(seeds) < len(readings):
        why = "It diverged at once." if readings else "One round takes more than this budget."
        return row | {"why_not": entry.refusal or why}
    means = {key: statistics.fmean(one[key] for one in seeds) for key in seeds[0]}
    accuracies, relative = [one["accuracy"] for one in seeds], means.pop("relative_mse")
    row |= {"accuracy": 0, "accuracy_min": min(accuracies), "accuracy_max": max(accuracies)}
    row |= means | {"mse_db": decibels(relative)}
    return row | {"tuned": " ".join(f"{key}={value}" for key, value in tuned.items())}
