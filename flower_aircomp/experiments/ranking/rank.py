"""A ranking: some comparisons that tune each entry, and one that plays it with the best setting."""

import contextlib
import itertools
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, RunFailedError, SettingError
from flower_aircomp.base.text.progress import note, progress_bar
from flower_aircomp.experiments import comparison
from flower_aircomp.experiments.grid import GridPoint
from flower_aircomp.experiments.progress import ComparisonPrinter
from flower_aircomp.experiments.ranking import rows, tuning
from flower_aircomp.experiments.ranking.entry import Entry, Factors
from flower_aircomp.experiments.ranking.rows import Row, Trial
from flower_aircomp.experiments.ranking.settings import Ranking
from flower_aircomp.experiments.stored_runs import StoredRuns
from flower_aircomp.results.run import Run
from flower_aircomp.store.folder import RunFolder

_ATTEMPTS = 2
_NEAR_THE_LIMIT = 0.8
"""A peak power that is within 1 dB of the limit."""


class _Player(ComparisonPrinter):
    """Plays trials, and keeps each by its grid point's name."""

    def __init__(self, out: Path, workers: int | None, executor: Any, resume: bool) -> None:
        self._stored = StoredRuns(out / "runs", resume)
        self._workers = workers or os.cpu_count()
        self._executor = executor
        self.trials: dict[str, Trial] = {}
        super().__init__(lambda *_: None, 0)

    def play(self, label: str, points: Iterable[GridPoint]) -> None:
        """Play the trials. One that is lost, as with a killed worker, is played again."""
        points = list(points)
        for _ in range(_ATTEMPTS):
            self._play_new(label, points)
        for point in points:
            if point.name not in self.trials:
                raise AirCompError(
                    f"The trial {point.label} was lost {_ATTEMPTS} times, so the ranking stops. "
                    f"The same command goes on from here. {self.failures[-1]}"
                )

    def _play_new(self, label: str, points: Iterable[GridPoint]) -> None:
        new = {point.name: point for point in points if point.name not in self.trials}.values()
        # By seed, so that a process seldom has to share the data out again.
        ordered = [
            replace(point, experiment=replace(point.experiment, workers=self._workers))
            for point in sorted(new, key=lambda point: point.experiment.config["seed"])
        ]
        if ordered:
            note(f"{label}: {len(ordered)} trials.")
            with progress_bar(label) as self._advance:
                self._points = len(ordered)
                self._done = 0
                comparison.compare(ordered, self._stored, self, self.point_ended, self._executor)

    def print_point(self, point: GridPoint, folder: RunFolder, result: str, error: object) -> None:
        if not error:
            self.trials[point.name] = Run(folder)
        elif isinstance(error, RunFailedError):
            self.trials[point.name] = str(error).partition("\n")[0]


def rank(
    ranking: Ranking,
    out: Path,
    workers: int | None,
    plugins: Sequence[Path],
    executor: Any = None,
    resume: bool = False,
) -> list[Row]:
    """Return a row for each entry. The trials that `out` holds are kept as `compare` keeps runs."""
    entries = ranking.entries(plugins)
    player = _Player(out, workers, executor, resume)
    refused: dict[Entry, str] = {}
    for entry in entries:
        try:
            entry.point({}, 0)
        except SettingError as error:
            refused[entry] = str(error)
    tuned = _tune([entry for entry in entries if entry not in refused], ranking, player)
    trials = _play_seeds("Ranking", tuned, ranking, player)
    row_by_entry = {entry: rows.row_of(entry, tuned[entry], trials[entry]) for entry in tuned}

    louder = {}
    for entry, row in row_by_entry.items():
        if row.get("limit") == "peak" and 0 < row.get("peak_power", 0) < _NEAR_THE_LIMIT:
            factors = tuned[entry].factors | {"power": 1 / row["peak_power"]}
            louder[entry] = tuned[entry]._replace(factors=factors)
    for entry, played in _play_seeds("At the power limit", louder, ranking, player).items():
        before = {"accuracy_backed_off": row_by_entry[entry]["accuracy"]}
        row_by_entry[entry] = rows.row_of(entry, louder[entry], played) | before

    row_by_entry |= {
        entry: rows.heading(entry) | {"why_not": why} for entry, why in refused.items()
    }
    return rows.compared([row_by_entry[entry] for entry in entries])


def _play_seeds(
    label: str, tuned: dict[Entry, tuning.Tuned], ranking: Ranking, player: _Player
) -> dict[Entry, list[Trial]]:
    points = {
        entry: [entry.point(best.factors, seed) for seed in ranking.seeds]
        for entry, best in tuned.items()
    }
    player.play(label, itertools.chain(*points.values()))
    return {entry: [player.trials[point.name] for point in points[entry]] for entry in points}


def _tune(entries: Sequence[Entry], ranking: Ranking, player: _Player) -> dict[Entry, tuning.Tuned]:
    tuned = dict.fromkeys(entries, tuning.Tuned({}))
    seed = ranking.tuning_seed

    def search(entry: Entry) -> Any:
        def identity(factors: Factors) -> str | None:
            with contextlib.suppress(SettingError):
                point = entry.point(factors, seed)
                task = point.experiment.task
                idle = "step" in factors and task and "server-learning-rate" in task.unused()
                return None if idle else point.name
            return None

        return tuning.search(ranking.ratio, identity)

    searches = {entry: search(entry) for entry in entries if ranking.ratio > 1}
    scores: dict[Entry, float | None] = dict.fromkeys(searches)
    for step in range(1, tuning.MOST_TRIALS + 2):
        points = {}
        for entry, score in scores.items():
            try:
                points[entry] = entry.point(searches[entry].send(score), seed)
            except StopIteration as end:
                tuned[entry] = end.value
        player.play(f"Tuning, step {step} of {tuning.MOST_TRIALS}", points.values())
        scores = {entry: _score(player.trials[point.name]) for entry, point in points.items()}
    return tuned


def _score(trial: Trial) -> float:
    accuracy = None if isinstance(trial, str) else trial.rows[-1]["accuracy"]
    return -math.inf if accuracy is None else float(accuracy)
