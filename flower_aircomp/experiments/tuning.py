"""Choosing the best values for each combination, in trials on a seed that is not reported."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.keys import readable
from flower_aircomp.base.text.progress import progress_bar
from flower_aircomp.experiments import comparison
from flower_aircomp.experiments.grid import GridPoint
from flower_aircomp.experiments.progress import ComparisonPrinter
from flower_aircomp.experiments.search import Place, Search, best_of
from flower_aircomp.experiments.stored_runs import StoredRuns
from flower_aircomp.results.run import Run
from flower_aircomp.results.scores import Score
from flower_aircomp.store.folder import RunFolder
from flower_aircomp.store.tuned import Tuned

TRIALS = 12
FOLDER = "trials"
_INTERNAL = {"plugins", "scheme-definition"}
Values = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Combination:
    """The runs that differ only in their seed, and what may be tuned for them."""

    space: Mapping[str, Sequence[Any]]
    """The values of each option, in order."""
    start: Place
    point: Callable[[Values], GridPoint]
    """Gives the run with these further settings. Raises `SettingError` if there can be none."""

    def values_at(self, place: Place) -> Values:
        """Return the value that each option has at a place."""
        return {key: self.space[key][index] for key, index in zip(self.space, place, strict=True)}


@dataclass(frozen=True)
class Tuning:
    """The terms, which are the same for all combinations."""

    trials: int
    score: Score
    settings: Values
    """What a trial has in place of a reported run's settings, such as its seed."""


class _Progress:
    """The trials of one combination."""

    def __init__(self, combination: Combination, tuning: Tuning) -> None:
        self._combination = combination
        self._tuning = tuning
        self._sizes = [len(values) for values in combination.space.values()]
        self._search = Search(self._sizes, combination.start)
        self.places: dict[str, list[Place]] = {}
        """By the name of a trial, the places that give that same run."""
        self.scores: dict[str, float] = {}

    def next_trials(self) -> list[GridPoint]:
        """Return the trials that can start now: all of a small grid, or else the search's next."""
        if self.scores.keys() != self.places.keys():
            return []
        if math.prod(self._sizes) <= self._tuning.trials:
            every = [] if self.places else itertools.product(*map(range, self._sizes))
            return [point for point in map(self._new_trial, every) if point]
        while len(self.places) < self._tuning.trials:
            self._search.scores |= self._scores_by_place()
            place = self._search.next_place()
            if place is None:
                break
            if point := self._new_trial(place):
                return [point]
        return []

    def _new_trial(self, place: Place) -> GridPoint | None:
        """Return the trial at a place, unless it is refused or repeats an earlier one."""
        combination = self._combination
        try:
            point = combination.point(combination.values_at(place) | self._tuning.settings)
        except SettingError:
            self._search.scores[place] = -math.inf
            return None
        is_new = point.name not in self.places
        self.places.setdefault(point.name, []).append(place)
        return point if is_new else None

    def _scores_by_place(self) -> dict[Place, float]:
        return {place: self.scores[name] for name in self.scores for place in self.places[name]}

    def result(self, metric: str) -> Tuned:
        """Return the best values."""
        combination = self._combination
        best = best_of(self._scores_by_place(), combination.start)
        values = combination.values_at(best)
        if max(self.scores.values(), default=-math.inf) == -math.inf:
            return Tuned(values=values, trials=len(self.scores), by="", at_an_end=[])
        tried = [place for places in self.places.values() for place in places]
        at_an_end = []
        untried = []
        for option, (key, listed) in enumerate(combination.space.items()):
            if len({place[option] for place in tried}) == 1:
                untried += [key] * (len(listed) > 1)
            elif are_numbers(listed) and values[key] in (listed[0], listed[-1]):
                at_an_end.append(key)
        trials = len(self.scores)
        return Tuned(values=values, trials=trials, by=metric, at_an_end=at_an_end, untried=untried)


def are_numbers(values: Iterable[Any]) -> bool:
    """Whether a list has an order, and so two ends."""
    return all(type(value) in (int, float) for value in values)


class _Tuner(ComparisonPrinter):
    """Scores each trial that ends, and gives the trials that follow from it."""

    def __init__(self, combinations: Sequence[Combination], tuning: Tuning) -> None:
        self.progress = {one: _Progress(one, tuning) for one in combinations}
        self.metric = ""
        self._score = tuning.score
        self._scores: dict[str, float] = {}
        self._started: set[str] = set()
        self._retries = comparison.Retries()
        most = sum(min(tuning.trials, math.prod(map(len, c.space.values()))) for c in combinations)
        super().__init__(lambda *_: None, most)

    def run(self, stored: StoredRuns, executor: Any) -> None:
        """Play all trials."""
        first = self._next_trials()
        if first:
            with progress_bar("Tuning") as self._advance:
                comparison.compare(first, stored, self, self._ended, executor)

    def _ended(
        self, point: GridPoint, folder: RunFolder, error: AirCompError | None
    ) -> list[GridPoint]:
        if self._retries.is_due(point, error):
            return [point]
        self._scores[point.name] = -math.inf if error else self._score_of(Run(folder))
        self.point_ended(point, folder, error)
        return self._next_trials()

    def _score_of(self, run: Run) -> float:
        if not run.has_a_result:
            return -math.inf
        self.metric = self.metric or self._score.metric_in([run])
        return self._score.of(run, self.metric)

    def _next_trials(self) -> list[GridPoint]:
        """Return the new trials of all combinations. Those that two have in common run once."""
        new: dict[str, GridPoint] = {}
        for progress in self.progress.values():
            while True:
                progress.scores = {n: self._scores[n] for n in progress.places if n in self._scores}
                points = progress.next_trials()
                if not points:
                    break
                new |= {point.name: point for point in points if point.name not in self._started}
        self._started.update(new)
        return list(new.values())

    def print_point(self, point: GridPoint, folder: RunFolder, result: str, error: object) -> None:
        result = result.partition("\n")[0]
        print(f"trial {self._done} {point.label}: {result}", flush=True)


def tune(
    combinations: Sequence[Combination], tuning: Tuning, path: Path, resume: bool, executor: Any
) -> dict[Combination, Tuned]:
    """Return the best values of each combination that has any to tune.

    The trials are a comparison of their own, in a folder under `path`.
    """
    tuner = _Tuner([one for one in combinations if one.space], tuning)
    tuner.run(StoredRuns(path / FOLDER, resume), executor)
    return {one: progress.result(tuner.metric) for one, progress in tuner.progress.items()}


def with_tuned(untuned: GridPoint, point: GridPoint, tuned: Tuned) -> GridPoint:
    """Return the run `point`, with the label of `untuned` and a record of what tuning changed."""
    before = readable(untuned.experiment.stored_config)
    after = readable(point.experiment.stored_config)
    defaults = untuned.experiment.air.to_config()
    keys = (before | after).keys() & (defaults | before).keys() - _INTERNAL
    changed = sorted(key for key in keys if before.get(key) != after.get(key))
    replaced = {key: before.get(key, defaults.get(key)) for key in changed}
    record = tuned.model_copy(update={"replaced": replaced})
    return GridPoint(point.experiment, untuned.varied).marked(record.as_marks())
