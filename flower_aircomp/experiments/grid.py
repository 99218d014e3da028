"""From the settings that are varied to the cells of a comparison."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.keys import PLUGINS_KEY, PREFIX
from flower_aircomp.base.lists import is_range, split_values
from flower_aircomp.base.specs import Named
from flower_aircomp.base.text.decoding import in_home
from flower_aircomp.base.text.digests import digest
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.objects import Objects, without_scratch
from flower_aircomp.experiments.settings import RequestedSettings, plain_value
from flower_aircomp.recording import options
from flower_aircomp.recording.formats import ADDED_KEYS
from flower_aircomp.recording.user_files import with_paths


@dataclass(frozen=True)
class GridPoint:
    """One experiment of the grid."""

    experiment: Experiment
    varied: dict[str, Any]
    aliases: list[str] = field(default_factory=list)
    """The names of the combinations that it stands for, where they differ to no effect."""

    @property
    def label(self) -> str:
        """The settings that tell it from the others."""
        return " ".join(f"{key}={value}".removesuffix(".0") for key, value in self.varied.items())

    @property
    def identity(self) -> str:
        """The digest of its app and all its settings."""
        app = self.experiment.app
        config = with_paths(self.experiment.config, without_scratch, app.is_reference)
        config.pop(PLUGINS_KEY, None)  # wherever they lie, their fingerprints tell them apart
        if app.is_reference:  # so that the cells of earlier releases keep their names
            config = {k: v for k, v in config.items() if k not in ADDED_KEYS or ADDED_KEYS[k] != v}
        return digest([None if app.is_reference else str(app.folder), config])

    @property
    def name(self) -> str:
        """Its folder's name."""
        return f"{re.sub(r'[^A-Za-z0-9.-]+', '_', self.label or 'run')[:100]}_{self.identity}"


def _values(key: str, given: Any, objects: Objects) -> list[Any]:
    """A comma is part of the value in `bypass`, in `ignore-columns`, and in a data set's path."""
    given = plain_value(given)
    if isinstance(given, str):
        whole = key.removeprefix(PREFIX) in ("bypass", "ignore-columns") or (
            key == "dataset" and in_home(given).exists()
        )
        return [given] if whole else split_values(key, given)
    if not isinstance(given, Iterable) or isinstance(given, Mapping | Named):
        raise SettingError(f"To be varied, {key} should be a list, as in {key} = [1, 2].")
    some = itertools.islice(given, limits.CELLS + 1)
    listed = [plain_value(objects.as_text(key.removeprefix(PREFIX), one)) for one in some]
    ranged = (isinstance(one, str) and is_range(one) for one in listed)
    return [
        v
        for one, r in zip(listed, ranged, strict=True)
        for v in (_values(key, one, objects) if r else [one])
    ]


def read_grid(
    requested: RequestedSettings, axes: Sequence[tuple[str, Any]]
) -> dict[str, list[Any]]:
    """The values of each key. One in `axes` replaces that in the file, and adds to its repeats."""
    typed: dict[str, list[Any]] = {}
    for key, given in axes:
        typed.setdefault(key := requested.canonical(key), []).extend(
            _values(key, given, requested.objects)
        )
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
    limits.check_limit(math.prod(map(len, grid.values())), limits.CELLS, "cells")
    return grid


def plan_cells(requested: RequestedSettings, grid: Mapping[str, list[Any]]) -> list[GridPoint]:
    """Every cell of the grid, checked. Combinations that differ to no effect are one cell."""
    declared = {requested.canonical(key): value for key, value in requested.app.defaults.items()}
    requested.load_plugins()
    fixed = requested.defaults | requested.settings
    dotted = [
        key for key in {**requested.settings, **grid} if "." in key and requested.is_option(key)
    ]
    # An option that none of the specs has is left in, to be refused by name.
    specs = {key: grid.get(spec := key.partition(".")[0], [fixed[spec]]) for key in dotted}
    partial = [key for key in dotted if any(options.takes(spec, key) for spec in specs[key])]
    cells: dict[str, GridPoint] = {}
    for values in itertools.product(*grid.values()):
        more = dict(zip(grid, values, strict=True))
        lacking = [k for k in partial if not options.takes((fixed | more)[k.partition(".")[0]], k)]
        more |= dict.fromkeys(lacking)
        cell = combination = _cell(requested, more)
        if unused := set(map(requested.canonical, options.idle_keys(cell.experiment.config))):
            idle = [key for key in requested.settings | more if key.partition(".")[0] in unused]
            cell = _cell(requested, {**more, **{key: declared.get(key) for key in idle}}, idle)
        cells.setdefault(cell.identity, cell).aliases.append(combination.name)
    checked = {}
    for cell in cells.values():
        task, experiment = cell.experiment.task, cell.experiment
        checked[experiment.processes, task and (task.data, task.model, task.device)] = experiment
    for experiment in checked.values():
        experiment.check_resources()
    return list(cells.values())


def _cell(
    requested: RequestedSettings, more: Mapping[str, Any], unlabelled: Sequence[str] = ()
) -> GridPoint:
    experiment = requested.resolve(more, resources=False)
    config = with_paths(experiment.config, lambda file: Path(file).name, requested.app.is_reference)
    settings = {requested.canonical(key): value for key, value in config.items()}
    settings = {
        key: requested.defaults[key] for key in more if key in requested.defaults
    } | settings
    for key in {key.partition(".")[0] for key in more if key not in settings} & settings.keys():
        settings |= options.options_of(key, settings[key])
    shown = [key for key, value in more.items() if value is not None and key not in unlabelled]
    return GridPoint(experiment, {key: settings[key] for key in shown})


def default_path(cells: Sequence[GridPoint]) -> Path:
    """The same for the same grid, so that the same command goes on where it stopped."""
    return Path("runs", f"compare-{digest(sorted({n for cell in cells for n in cell.aliases}))}")
