"""A grid of experiments, each in a run folder of its own."""

import hashlib
import itertools
import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.specs import clean_key, split_list
from flower_aircomp.experiments import launcher
from flower_aircomp.experiments.folder import LAUNCHER_LOCK, RunFolder, locked
from flower_aircomp.experiments.settings import ADDED_KEYS, Experiment, Wishes, split_assignment


@dataclass(frozen=True)
class Cell:
    """One experiment of the grid."""

    experiment: Experiment
    varied: dict[str, Any]

    @property
    def label(self) -> str:
        """The settings that tell it from the others."""
        return " ".join(f"{key}={value}".removesuffix(".0") for key, value in self.varied.items())

    @property
    def name(self) -> str:
        """Its folder's name. The digest of all its settings keeps unlike runs apart."""
        app, config = self.experiment.app, self.experiment.config
        if app.is_reference:  # so that the cells of earlier releases keep their names
            config = {k: v for k, v in config.items() if k not in ADDED_KEYS or ADDED_KEYS[k] != v}
        identity = [None if app.is_reference else str(app.folder), config]
        return f"{re.sub(r'[^A-Za-z0-9.-]+', '_', self.label)[:100]}_{_digest(identity)}"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


def _split_values(key: str, text: str) -> list[str]:
    """A comma is part of the value in `bypass`, and in the path of a data set."""
    whole = key == "bypass" or (key == "dataset" and Path(text).expanduser().exists())
    return [text] if whole else split_list(text)


def plan_cells(wishes: Wishes, assignments: Sequence[str]) -> list[Cell]:
    """Every cell of the grid, checked. A key in `assignments` replaces that key in the file."""
    typed: dict[str, list[Any]] = {}
    for text in assignments:
        key, value = split_assignment(text, "--vary")
        typed.setdefault(clean_key(key), []).extend(_split_values(clean_key(key), value))
    for key, values in wishes.grid.items():
        if not isinstance(values, list) and key not in typed:
            raise SettingError(f"In [vary], {key} should be a list, as in {key} = [1, 2].")
    grid = wishes.grid | typed
    if not grid:
        raise SettingError("Nothing to compare. Give --vary KEY=VALUE,... or a [vary] table.")
    if empty := [key for key, values in grid.items() if not values]:
        raise SettingError(f"'{empty[0]}' is varied over no values.")
    cells = {}
    for values in itertools.product(*grid.values()):
        experiment = wishes.resolve(dict(zip(grid, values, strict=True)))
        settings = {clean_key(key): value for key, value in experiment.config.items()}
        cell = Cell(experiment, {key: settings[key] for key in grid})
        cells[cell.name] = cell
    return list(cells.values())


def default_path(cells: Sequence[Cell]) -> Path:
    """The same for the same grid, so that the same command goes on where it stopped."""
    return Path("runs", f"compare-{_digest(sorted(cell.name for cell in cells))}")


def compare(
    cells: Sequence[Cell],
    path: Path,
    watcher: launcher.Watcher,
    ended: Callable[[Cell, RunFolder, AirCompError | None], None],
) -> list[RunFolder]:
    """Run the cells that have not finished, past any that fail, and return all their folders."""
    if RunFolder(path).config_file.exists():
        raise AirCompError(f"{path} holds a single run. Choose another folder.")
    folders = [RunFolder(path / cell.name) for cell in cells]
    with locked(path, LAUNCHER_LOCK):
        for cell, folder in zip(cells, folders, strict=True):
            try:
                if not folder.config_file.exists():
                    launcher.run(cell.experiment, folder, watcher)
                elif not folder.finished_mark.exists():
                    launcher.resume(folder, watcher, cell.experiment.runtime)
            except AirCompError as error:
                ended(cell, folder, error)
            else:
                ended(cell, folder, None)
    return folders
