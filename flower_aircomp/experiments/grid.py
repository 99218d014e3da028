"""From the settings that are varied to the grid points of a comparison."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.keys import PLUGINS_KEY, PREFIX
from flower_aircomp.base.lists import is_range, split_values
from flower_aircomp.base.specs import Named
from flower_aircomp.base.text.digests import digest
from flower_aircomp.base.text.names import in_home
from flower_aircomp.config.run_config import SCHEME_KEY
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.objects import Objects
from flower_aircomp.experiments.settings import RequestedSettings, plain_value
from flower_aircomp.results import spec_options
from flower_aircomp.store.user_files import holds_an_object, with_paths


@dataclass(frozen=True)
class GridPoint:
    """One experiment of the grid."""

    experiment: Experiment
    varied: dict[str, Any]

    @property
    def label(self) -> str:
        """The settings that tell it from the others."""
        return " ".join(f"{key}={value}".removesuffix(".0") for key, value in self.varied.items())

    @property
    def identity(self) -> str:
        """The digest of its app and all its settings, wherever the plugins lie."""
        app = self.experiment.app
        config = with_paths(self.experiment.config, _lasting_name, app.is_reference)
        config.pop(PLUGINS_KEY, None)
        return digest([None if app.is_reference else str(app.folder), config])

    @property
    def name(self) -> str:
        """Its folder's name."""
        label = re.sub(r"[^A-Za-z0-9.-]+", "_", self.label or "run")
        return f"{label[:100]}_{self.identity}"


def _lasting_name(file: str) -> str:
    """An object's file is in another folder in every process, so only its name lasts."""
    return Path(file).name if holds_an_object(Path(file)) else file


def _values(key: str, given: Any, objects: Objects) -> list[Any]:
    """Return the values over which `key` is varied, with each range written out."""
    given = plain_value(given)
    if isinstance(given, str):
        # A comma is part of the value in these settings, and in a data set's path.
        is_a_list = key.removeprefix(PREFIX) in ("bypass", "ignore-columns", "keep-columns")
        is_a_path = key == "dataset" and in_home(given).exists()
        return [given] if is_a_list or is_a_path else split_values(key, given)
    if not isinstance(given, Iterable) or isinstance(given, Mapping | Named):
        raise SettingError(f"To be varied, {key} should be a list, as in {key} = [1, 2].")
    members = itertools.islice(given, limits.GRID_POINTS + 1)
    listed = [plain_value(objects.as_text(key.removeprefix(PREFIX), member)) for member in members]
    values = []
    for value in listed:
        if isinstance(value, str) and is_range(value):
            values += _values(key, value, objects)
        else:
            values.append(value)
    return values


def read_grid(
    requested: RequestedSettings, axes: Sequence[tuple[str, Any]]
) -> dict[str, list[Any]]:
    """Return the values of each key. A key in `axes` replaces the file's, and its repeats add."""
    typed: dict[str, list[Any]] = {}
    for name, given in axes:
        key = requested.canonical(name)
        typed.setdefault(key, []).extend(_values(key, given, requested.objects))
    grid = {
        key: typed.get(key) or _values(key, given, requested.objects)
        for key, given in requested.grid.items()
    } | typed
    if not grid:
        raise SettingError("Nothing to compare. Give --vary KEY=VALUE,... or a [vary] table.")
    if requested.canonical(PLUGINS_KEY) in grid:
        raise SettingError("plugins cannot be varied. Name all files, and vary their stages.")
    if empty := [key for key, values in grid.items() if not values]:
        raise SettingError(f"'{empty[0]}' is varied over no values.")
    limits.check_limit(math.prod(map(len, grid.values())), limits.GRID_POINTS, "runs")
    return grid


def plan_grid(requested: RequestedSettings, grid: Mapping[str, list[Any]]) -> list[GridPoint]:
    """Return every grid point, checked. Combinations that differ to no effect are one point."""
    declared = {requested.canonical(key): value for key, value in requested.app.defaults.items()}
    requested.load_plugins()
    scheme_key = requested.canonical(SCHEME_KEY)
    schemes = [{scheme_key: name} for name in grid.get(scheme_key, ())] or [{}]
    dotted = [
        key for key in {**requested.settings, **grid} if "." in key and requested.is_option(key)
    ]
    # An option that none of the specs has is left in, to be refused by name.
    partial = []
    for key in dotted:
        setting = _setting_of(key)
        specs = grid.get(setting) or [_with_scheme(requested, more)[setting] for more in schemes]
        if any(spec_options.takes(spec, key) for spec in specs):
            partial.append(key)
    points: dict[str, GridPoint] = {}
    for values in itertools.product(*grid.values()):
        more = dict(zip(grid, values, strict=True))
        settings = _with_scheme(requested, more)
        lacking = [
            key for key in partial if not spec_options.takes(settings[_setting_of(key)], key)
        ]
        more |= dict.fromkeys(lacking)
        point = _point(requested, more)
        if unused := set(map(requested.canonical, spec_options.idle_keys(point.experiment.config))):
            idle = [key for key in requested.settings | more if _setting_of(key) in unused]
            at_defaults = {key: (declared | requested.definition(more)).get(key) for key in idle}
            point = _point(requested, more | at_defaults, idle)
        points.setdefault(point.identity, point)
    _check_resources(points.values())
    return list(points.values())


def _with_scheme(requested: RequestedSettings, more: Mapping[str, Any]) -> dict[str, Any]:
    """Return every setting as it was given or as the scheme has it, with `more` on top."""
    return requested.defaults | requested.definition(more) | requested.settings | dict(more)


def _setting_of(key: str) -> str:
    """Return the setting of which `key` is an option, as `code` for `code.base`."""
    return key.partition(".")[0]


def _check_resources(points: Iterable[GridPoint]) -> None:
    """Check one experiment for each combination of processes, data, model and device."""
    by_needs = {}
    for point in points:
        experiment = point.experiment
        task = experiment.task
        task_needs = (task.data, task.model, task.device) if task else None
        by_needs[experiment.processes, task_needs] = experiment
    for experiment in by_needs.values():
        experiment.check_resources()


def _point(
    requested: RequestedSettings, more: Mapping[str, Any], unlabelled: Sequence[str] = ()
) -> GridPoint:
    experiment = requested.resolve(more, resources=False)
    config = with_paths(experiment.config, lambda file: Path(file).name, requested.app.is_reference)
    settings = {key: requested.defaults[key] for key in more if key in requested.defaults}
    settings |= {requested.canonical(key): value for key, value in config.items()}
    for key in {_setting_of(key) for key in more if key not in settings} & settings.keys():
        settings |= spec_options.options_of(key, settings[key])
    shown = [key for key, value in more.items() if value is not None and key not in unlabelled]
    return GridPoint(experiment, {key: settings[key] for key in shown})


def default_path(points: Sequence[GridPoint]) -> Path:
    """Return a folder that depends on the grid alone, so that a command can go on there."""
    names = {point.name for point in points}
    return Path("runs", f"compare-{digest(sorted(names))}")
