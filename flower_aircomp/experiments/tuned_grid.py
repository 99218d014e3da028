"""From `tune` to what each combination of a grid may try, and on to its reported runs."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.keys import PLUGINS_KEY, PREFIX
from flower_aircomp.experiments import tuning
from flower_aircomp.experiments.grid import Grid, GridPoint, read_axes, setting_of
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.experiments.tuning import Combination, Tuning, Values, are_numbers
from flower_aircomp.results.scores import Score
from flower_aircomp.schemes.registry import SCHEMES

_SEED = 1_000_000
_OF_THE_EXPERIMENT = ("seed", "evaluate-on", PLUGINS_KEY.removeprefix(PREFIX), "scheme")


@dataclass(frozen=True)
class RequestedTuning:
    """What the user asked for, beside the config file's [tune] table."""

    axes: Sequence[tuple[str, Any]] | None = None
    """None if nothing is to be tuned, and empty for the schemes' own options alone."""
    by: str | None = None
    trials: int | None = None


NO_TUNING = RequestedTuning()


class TunedGrid:
    """A grid whose combinations are tuned before their seeds run. It checks all values at once."""

    def __init__(self, grid: Grid, points: Sequence[GridPoint], wanted: RequestedTuning) -> None:
        requested = grid.requested
        self._grid = grid
        self._space = _read_space(grid, wanted.axes or ())
        self._seed_key = requested.canonical("seed")
        self._points = points
        self._combinations: dict[str, Combination] = {}
        """By the name of each untuned run. Those of one combination share the object."""
        by_settings: dict[str, Combination] = {}
        for point in self._points:
            more = {k: v for k, v in point.chosen.items() if k != self._seed_key}
            if repr(more) not in by_settings:
                by_settings[repr(more)] = self._combination(more)
            self._combinations[point.name] = by_settings[repr(more)]
        tuned_keys = {key for one in by_settings.values() for key in one.space}
        for key in sorted(self._space.keys() - tuned_keys):
            grid.point(point.chosen | {key: self._space[key][0]})  # which names a wrong key
            raise SettingError(f"{key} is to be tuned, but it has no effect in any of these runs.")
        if not tuned_keys:
            raise SettingError(
                "There is nothing to tune, since no scheme here has options of its own. Name a "
                "setting and its values, as in --tune learning-rate=0.01,0.03,0.1."
            )
        self._tuning = Tuning(_read_trials(wanted.trials), Score(wanted.by), self._of_a_trial())

    @property
    def identity(self) -> list[Any]:
        """What tells it from the same grid with another tuning."""
        return [self._space, self._tuning.trials, self._tuning.score.name]

    def _of_a_trial(self) -> Values:
        reported = {point.chosen.get(self._seed_key) for point in self._points}
        reported |= {point.experiment.air.seed for point in self._points}
        seed = next(seed for seed in itertools.count(_SEED) if seed not in reported)
        is_reference = self._grid.requested.app.is_reference
        return {self._seed_key: seed} | ({"evaluate-on": "validation"} if is_reference else {})

    def _combination(self, more: Values) -> Combination:
        grid = self._grid
        untuned = grid.point(more)
        given: dict[str, Sequence[Any]] = {
            key: values for key, values in self._space.items() if grid.takes(more, key)
        }
        for key, values in given.items():
            for value in values:
                grid.point(more | {key: value})
        space = given | self._of_the_scheme(untuned, more)
        idle = set(map(grid.requested.canonical, untuned.experiment.idle_keys()))
        if not untuned.experiment.air.has_channel:  # the baseline stays without one
            idle.add(grid.requested.ours("code"))
        space = {key: space[key] for key in space if setting_of(key) not in idle}
        start = tuple(_start_of(space[key], grid.value_in(untuned, key)) for key in space)
        return Combination(space, start, functools.partial(_point, grid, more))

    def _of_the_scheme(self, point: GridPoint, more: Values) -> dict[str, Sequence[Any]]:
        """Return the options that the run's scheme declares, but for those that are set."""
        requested = self._grid.requested
        air = point.experiment.air
        if air.scheme not in SCHEMES or not air.has_channel:
            return {}
        given = requested.chosen(more).keys() | self._space.keys()
        options = {}
        for key, values in SCHEMES[air.scheme].options_on(air.stages.channel).items():
            setting = requested.ours(setting_of(key))
            option = f"{setting}.{key.partition('.')[2]}"
            if not given & {setting, option}:
                options[option] = values
        return options

    def tuned_points(self, path: Path, resume: bool, executor: Any) -> list[GridPoint]:
        """Run the trials in a folder under `path`, and return the runs that are to be reported."""
        combinations = list(dict.fromkeys(self._combinations.values()))
        best = tuning.tune(combinations, self._tuning, path, resume, executor)
        points = []
        for untuned in self._points:
            tuned = best.get(self._combinations[untuned.name])
            point = self._grid.point(untuned.chosen | tuned.values) if tuned else untuned
            points.append(tuning.with_tuned(untuned, point, tuned) if tuned else point)
        return points


def _point(grid: Grid, more: Values, values: Values) -> GridPoint:
    point = grid.point(more | values)
    hidden = ("evaluate-on", grid.requested.canonical("seed"))
    return GridPoint(point.experiment, {k: v for k, v in point.varied.items() if k not in hidden})


def _read_space(grid: Grid, axes: Sequence[tuple[str, Any]]) -> dict[str, list[Any]]:
    requested: RequestedSettings = grid.requested
    space = read_axes(requested, requested.tuned, axes)
    for key, values in space.items():
        if key in grid.values or key in map(setting_of, grid.values):
            raise SettingError(f"{key} is both varied and tuned. Keep it in one of the two.")
        if key.removeprefix(PREFIX) in _OF_THE_EXPERIMENT:
            raise SettingError(f"{key} cannot be tuned. Vary it instead.")
        if key in requested.pinned:
            raise SettingError(f"{key} is both set and tuned. Keep it in one of the two.")
        numbers = _as_numbers(values)
        space[key] = sorted(set(numbers)) if numbers else values
    return space


def _as_numbers(values: Sequence[Any]) -> list[Any]:
    """Return the values as numbers, also if they were typed as text, or [] if they are not all."""
    numbers = []
    for value in values:
        try:
            number = float(str(value))
        except ValueError:
            return []
        numbers.append(int(number) if number.is_integer() else number)
    return numbers


def _start_of(values: Sequence[Any], untuned: Any) -> int:
    """Return where the search begins: nearest to the untuned value, or else in the middle."""
    if untuned in values:
        return values.index(untuned)
    if are_numbers([*values, untuned]):
        return min(range(len(values)), key=lambda index: abs(values[index] - untuned))
    return len(values) // 2


def _read_trials(given: Any) -> int:
    if given is None:
        return tuning.TRIALS
    if type(given) is not int or given < 1:
        raise SettingError(f"trials={given!r} should be a whole number of 1 or more.")
    return given
