"""A ranking: a tuned comparison whose combinations are fitted to a budget."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.text.progress import progress_bar
from flower_aircomp.experiments import comparison, tuning
from flower_aircomp.experiments.grid import GridPoint
from flower_aircomp.experiments.progress import ComparisonPrinter
from flower_aircomp.experiments.ranking.entry import Entry, Factors
from flower_aircomp.experiments.ranking.settings import Ranking
from flower_aircomp.experiments.stored_runs import StoredRuns
from flower_aircomp.results.group import SeedGroup
from flower_aircomp.results.run import Run
from flower_aircomp.results.scores import Score
from flower_aircomp.store.folder import RunFolder
from flower_aircomp.store.tuned import AXES, Tuned

_NEAR_THE_LIMIT = 0.8
"""A peak power that is within 1 dB of the limit."""


@dataclass
class Outcome:
    """What became of an entry: the runs of its seeds, or the reason why it has none."""

    entry: Entry
    factors: Factors
    tuned: Tuned | None = None
    group: SeedGroup | None = None
    why_not: str = ""
    backed_off: SeedGroup | None = None
    """Its runs before its power was raised to the limit."""


class _Player(ComparisonPrinter):
    """Plays the reported seeds of some entries."""

    def __init__(self, stored: StoredRuns, seeds: Sequence[int], executor: Any) -> None:
        super().__init__(lambda *_: None, 0)
        self._stored = stored
        self._seeds = seeds
        self._executor = executor
        self._retries = comparison.Retries()
        self._runs: dict[str, Run | str] = {}
        """By its point's name, a run or the reason why it failed."""

    def play(self, label: str, outcomes: Sequence[Outcome]) -> None:
        """Fill in the group of each outcome, or why it has none."""
        points = [[_point(outcome, seed) for seed in self._seeds] for outcome in outcomes]
        # By seed, so that a process seldom has to share the data out again.
        ordered = list(itertools.chain(*zip(*points, strict=True)))
        self._points += len(ordered)
        if ordered:
            with progress_bar(label) as self._advance:
                comparison.compare(ordered, self._stored, self, self._ended, self._executor)
        for outcome, own in zip(outcomes, points, strict=True):
            played = [self._runs[point.name] for point in own]
            runs = [run for run in played if isinstance(run, Run)]
            faults = [run for run in played if isinstance(run, str)]
            faults += [str(run.findings[0]) for run in runs if run.rows[-1]["accuracy"] is None]
            if faults:
                outcome.why_not = f"In {len(faults)} of {len(own)} seeds: {faults[0]}"
            axes = outcome.entry.axes
            outcome.group = None if faults else SeedGroup(axes, runs, axes)

    def _ended(
        self, point: GridPoint, folder: RunFolder, error: AirCompError | None
    ) -> list[GridPoint]:
        if self._retries.is_due(point, error):
            return [point]
        self._runs[point.name] = str(error).partition("\n")[0] if error else Run(folder)
        self.point_ended(point, folder, error)
        return []


def rank(
    ranking: Ranking,
    out: Path,
    workers: int | None,
    plugins: Sequence[Path],
    executor: Any = None,
    resume: bool = False,
) -> list[Outcome]:
    """Return what became of each entry. The runs in `out` are kept as `compare` keeps runs."""
    path = out / "runs"
    comparison.check_folder(path)
    outcomes = [Outcome(entry, {}) for entry in ranking.entries(plugins, workers)]
    for outcome in outcomes:
        try:
            outcome.entry.point({})
        except SettingError as error:
            outcome.why_not = str(error)
    possible = [outcome for outcome in outcomes if not outcome.why_not]
    if ranking.ratio > 1:
        _tune(possible, ranking, path, resume, executor)
    player = _Player(StoredRuns(path, resume), ranking.seeds, executor)
    player.play("Ranking", possible)

    louder = [outcome for outcome in possible if 0 < _peak_under_a_limit(outcome) < _NEAR_THE_LIMIT]
    for outcome in louder:
        outcome.factors = outcome.factors | {"power": 1 / _peak_under_a_limit(outcome)}
        outcome.backed_off = outcome.group
        _set_apart(outcome.backed_off, {"power": "backed off"})
    player.play("At the power limit", louder)
    return outcomes


def _tune(
    outcomes: Sequence[Outcome], ranking: Ranking, path: Path, resume: bool, executor: Any
) -> None:
    combinations = [outcome.entry.combination(ranking.ratio) for outcome in outcomes]
    of_a_trial = {"seed": ranking.tuning_seed, "evaluate-on": "validation"}
    terms = tuning.Tuning(ranking.trials, Score("accuracy"), of_a_trial)
    best = tuning.tune(combinations, terms, path, resume, executor)
    for outcome, combination in zip(outcomes, combinations, strict=True):
        outcome.tuned = best[combination]
        outcome.factors = best[combination].values


def _point(outcome: Outcome, seed: int) -> GridPoint:
    marks = {AXES: outcome.entry.axes} | (outcome.tuned.as_marks() if outcome.tuned else {})
    return outcome.entry.point(outcome.factors | {"seed": seed}).marked(marks)


def _peak_under_a_limit(outcome: Outcome) -> float:
    """Return the highest power of its runs, or 0 if it has no peak limit."""
    if not outcome.group or outcome.entry.terms(outcome.factors).get("limit") != "peak":
        return 0
    rows = (row for run in outcome.group.runs for row in run.rows)
    return float(max(row.get("aircomp-peak-power") or 0 for row in rows))


def _set_apart(group: SeedGroup | None, axes: Mapping[str, str]) -> None:
    """Keep `load` from pooling these runs with those that take their place in the ranking."""
    for run in group.runs if group else ():
        marks = run.tuned.as_marks() if run.tuned else {}
        run.folder.set_marks(marks | {AXES: run.about[AXES] | axes})
