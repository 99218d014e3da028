"""From the settings that are varied to the grid points of a comparison."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
    chosen: dict[str, Any] = field(default_factory=dict)
    """Its value on each axis of the grid, as that was given."""

    def marked(self, marks: Mapping[str, Any]) -> "GridPoint":
        """Return it with these `Experiment.marks`."""
        return replace(self, experiment=replace(self.experiment, marks=dict(marks)))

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


def read_axes(
    requested: RequestedSettings, in_file: Mapping[str, Any], axes: Sequence[tuple[str, Any]]
) -> dict[str, list[Any]]:
    """Return the values of each key. A key in `axes` replaces the file's, and its repeats add."""
    typed: dict[str, list[Any]] = {}
    for name, given in axes:
        key = requested.canonical(name)
        typed.setdefault(key, []).extend(_values(key, given, requested.objects))
    values = {
        key: typed.get(key) or _values(key, given, requested.objects)
        for key, given in in_file.items()
    } | typed
    if empty := [key for key in values if not values[key]]:
        raise SettingError(f"'{empty[0]}' is varied over no values.")
    return values


class Grid:
    """The values of each varied setting: the config file's, and those of `axes`."""

    def __init__(self, requested: RequestedSettings, axes: Sequence[tuple[str, Any]]) -> None:
        self.requested = requested
        self.values = read_axes(requested, requested.grid, axes)
        if requested.canonical(PLUGINS_KEY) in self.values:
            raise SettingError(
                "plugins cannot be varied. Name all files, and vary the components that they "
                "define."
            )
        count = math.prod(map(len, self.values.values()))
        limits.check_limit(count, limits.GRID_POINTS, "runs")
        requested.load_plugins()

    @functools.cached_property
    def _partial(self) -> list[str]:
        """The options that apply only where a spec has them.

        One that none of the specs has is not among them, so that it is refused by name.
        """
        requested = self.requested
        scheme_key = requested.canonical(SCHEME_KEY)
        schemes = [{scheme_key: name} for name in self.values.get(scheme_key, ())] or [{}]
        partial = []
        for key in filter(self._is_option, {**requested.settings, **self.values}):
            setting = setting_of(key)
            of_schemes = (_with_scheme(requested, more)[setting] for more in schemes)
            if any(spec_options.takes(spec, key) for spec in self.values.get(setting, of_schemes)):
                partial.append(key)
        return partial

    def _is_option(self, key: str) -> bool:
        return "." in key and self.requested.is_option(key)

    def takes(self, more: Mapping[str, Any], key: str) -> bool:
        """Whether `key` is a whole setting, or an option of the spec that goes with `more`."""
        if not self._is_option(key):
            return True
        return spec_options.takes(_with_scheme(self.requested, more)[setting_of(key)], key)

    def points(self) -> list[GridPoint]:
        """Return every point, checked. Combinations that differ to no effect are one point."""
        points: dict[str, GridPoint] = {}
        for values in itertools.product(*self.values.values()):
            point = self.point(dict(zip(self.values, values, strict=True)))
            points.setdefault(point.identity, point)
        _check_resources(points.values())
        return list(points.values())

    def point(self, chosen: Mapping[str, Any]) -> GridPoint:
        """Return the point that has these values."""
        requested = self.requested
        more = dict(chosen) | {key: None for key in self._partial if not self.takes(chosen, key)}
        experiment = requested.resolve(more, resources=False)
        unused = set(map(requested.canonical, spec_options.idle_keys(experiment.config)))
        idle = [key for key in requested.settings | more if setting_of(key) in unused]
        if idle:
            declared = {requested.canonical(k): v for k, v in requested.app.defaults.items()}
            declared |= requested.definition(more)
            more |= {key: declared.get(key) for key in idle}
            experiment = requested.resolve(more, resources=False)
        shown = [key for key, value in more.items() if value is not None and key not in idle]
        return GridPoint(experiment, self._values_in(experiment, shown), dict(chosen))

    def value_in(self, point: GridPoint, key: str) -> Any:
        """Return the clean value that a setting or an option has at a point."""
        return self._values_in(point.experiment, [key])[key]

    def _values_in(self, experiment: Experiment, keys: Sequence[str]) -> dict[str, Any]:
        requested = self.requested
        is_reference = requested.app.is_reference
        config = with_paths(experiment.config, lambda file: Path(file).name, is_reference)
        settings = requested.defaults | {requested.canonical(k): v for k, v in config.items()}
        for setting in {setting_of(key) for key in keys if key not in settings} & settings.keys():
            settings |= spec_options.options_of(setting, settings[setting])
        return {key: settings.get(key) for key in keys}


def _with_scheme(requested: RequestedSettings, more: Mapping[str, Any]) -> dict[str, Any]:
    """Return every setting as it was given or as the scheme has it, with `more` on top."""
    return requested.defaults | requested.definition(more) | requested.chosen(more)


def setting_of(key: str) -> str:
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


def default_path(points: Sequence[GridPoint], tuning: Sequence[Any] = ()) -> Path:
    """Return a folder that depends on the grid and its tuning alone, so a command can go on."""
    names = {point.name for point in points}
    return Path("runs", f"compare-{digest([*sorted(names), *tuning])}")
