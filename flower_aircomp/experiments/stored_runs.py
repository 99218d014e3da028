"""The runs in a comparison's folder: which of them are kept, and which make way for new ones.

- A run with our code alone is kept if its settings and its fingerprints are those of today.
- A run with any code of the user's is repeated. With `resume`, it is kept if the digests of the
  user's files are those of today too.

A run that replaces others is made in a hidden folder. Only when it has finished do they move to
earlier/. So the comparison never holds two versions of the user's code, and nothing is lost.
"""

import shutil
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base.keys import PLUGINS_KEY
from flower_aircomp.base.text.digests import digest
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.grid import GridPoint
from flower_aircomp.experiments.launcher import Watcher
from flower_aircomp.experiments.resuming import differing, have_changed, missing_state
from flower_aircomp.store.files import writing
from flower_aircomp.store.folder import EARLIER, RunFolder, free_path, next_earlier
from flower_aircomp.store.formats import FINGERPRINTS, RESULTS_VERSION
from flower_aircomp.store.user_files import UNCHECKED

_STAGING = ".new"
_REPORT = ("report.html", "summary.csv", "summary.tex", "table.tex", "paired.csv", "figures")


@dataclass(frozen=True, eq=False)
class _Stored:
    folder: RunFolder
    fingerprints: dict[str, str]
    files: dict[str, str]


def _settings_digest(app: str | None, stored_config: Mapping[str, Any]) -> str:
    config = {key: value for key, value in stored_config.items() if key != PLUGINS_KEY}
    return digest([app, config])


def _settings_digest_of(experiment: Experiment) -> str:
    app = None if experiment.app.is_reference else str(experiment.app.folder)
    return _settings_digest(app, experiment.stored_config)


class StoredRuns:
    """The runs in the folder `path`, for the length of one command."""

    def __init__(self, path: Path, resume: bool) -> None:
        self.path = path.expanduser().absolute()
        self._resume = resume
        self._found: dict[str, list[_Stored]] = {}
        """The runs of earlier commands that no grid point has taken, by their settings."""
        self._folders: dict[str, RunFolder] = {}
        """By the name of each grid point, the folder that holds its run or is to hold it."""
        self._replaced: dict[str, list[_Stored]] = {}
        """By the name of a grid point, the runs with its settings that it replaces."""
        self._outdated: list[_Stored] = []
        """The runs of the user's code that move when the first new one has finished."""
        self._with_users_code: set[str] = set()
        self._earlier: Path | None = None

    def plan(self, points: Sequence[GridPoint], watcher: Watcher) -> None:
        """Decide which runs are kept for these points, and tell the user of the others."""
        if not self._folders and not self._replaced:
            self._found = self._scan()
        new = [point for point in points if point.name not in self._folders]
        files = {point.name: point.experiment.files() for point in new}
        self._with_users_code |= {name for name in files if files[name]}
        unchecked = []
        for point in new:
            if self._keep(point, files[point.name], watcher):
                own = files[point.name]
                unchecked += [name for name in own if own[name] == UNCHECKED]
        changed = []
        for point in new:
            if point.name not in self._folders:
                replaced = self._found.pop(_settings_digest_of(point.experiment), [])
                self._replaced[point.name] = replaced
                self._outdated += [run for run in replaced if run.files]
                changed += self._changes(point, files[point.name], replaced)
        if any(files.values()):
            self._find_outdated(list(files.values()))
            self._tell_of_users_code(watcher, list(dict.fromkeys(unchecked)))
        if changed:
            watcher.note(
                f"{have_changed(list(dict.fromkeys(changed)))} since earlier runs in {self.path} "
                f"were made. Those in this grid are repeated, and then move to {EARLIER}/."
            )

    def _scan(self) -> dict[str, list[_Stored]]:
        shutil.rmtree(self.path / _STAGING, ignore_errors=True)
        found = defaultdict(list)
        for file in sorted(self.path.glob("*/config.toml")):
            folder = RunFolder(file.parent)
            config, about = folder.settings()
            stored = _Stored(folder, about["fingerprints"], about.get("files", {}))
            found[_settings_digest(about.get("app"), config)].append(stored)
        return dict(found)

    def _keep(self, point: GridPoint, files: Mapping[str, str], watcher: Watcher) -> bool:
        """Give the point a stored run that is finished or can go on, if there is one."""
        experiment = point.experiment
        alike = self._found.get(_settings_digest_of(experiment), [])
        if not alike or (files and not self._resume):
            return False
        today = (experiment.fingerprints(), files)
        same = [run for run in alike if (run.fingerprints, run.files) == today]
        for run in sorted(same, key=lambda run: not run.folder.is_finished()):
            obstacle = "" if run.folder.is_finished() else missing_state(experiment, run.folder)
            if not obstacle:
                alike.remove(run)
                self._folders[point.name] = run.folder
                return True
            if run.folder.rounds():
                watcher.note(f"{point.label}: {obstacle}, so the run starts again from round 1.")
        return False

    def _changes(
        self, point: GridPoint, files: Mapping[str, str], replaced: list[_Stored]
    ) -> list[str]:
        """Name what keeps these runs from being kept, unless it is only the want of `resume`."""
        if not replaced or (files and not self._resume):
            return []
        run = replaced[-1]
        kinds = differing(run.fingerprints, point.experiment.fingerprints())
        if "results" in kinds:
            return [FINGERPRINTS["results"]]
        return [FINGERPRINTS[kind] for kind in kinds] + differing(run.files, files)

    def _find_outdated(self, current: list[dict[str, str]]) -> None:
        """Add the runs of the user's code that are not in the grid, and cannot stay beside it."""
        digests = defaultdict(set)
        for files in current:
            for name, content in files.items():
                digests[name].add(content)

        def is_outdated(run: _Stored) -> bool:
            if not self._resume or run.fingerprints["results"] != RESULTS_VERSION:
                return bool(run.files)
            return any(run.files[name] not in digests[name] for name in run.files.keys() & digests)

        for runs in self._found.values():
            self._outdated += filter(is_outdated, runs)
            runs[:] = [run for run in runs if not is_outdated(run)]

    def _tell_of_users_code(self, watcher: Watcher, unchecked: list[str]) -> None:
        if self._outdated and not self._resume:
            watcher.note(
                f"{self.path} holds earlier runs of your own code, which may have changed. They "
                f"are repeated, and move to {EARLIER}/ in that folder when the first new one has "
                "finished. To keep them, add --resume, or in Python resume=True."
            )
        for name in unchecked:
            watcher.note(
                f"The earlier runs of {name} are kept unchecked. It is an object, so a change to "
                "it cannot be seen."
            )

    def folder_for(self, point: GridPoint) -> RunFolder:
        """Return the folder that holds the point's run, or the one in which to make it."""
        if point.name not in self._folders:
            for run in list(self._replaced[point.name]):
                if not (run.folder.finished_mark.exists() or run.folder.rounds()):
                    self._forget(run)
                    shutil.rmtree(run.folder.path, ignore_errors=True)  # it holds no result
            path = self.path / _STAGING / point.name
            if not self._making_way(point):
                path = free_path(self.path / point.name)
            self._folders[point.name] = RunFolder(path)
        return self._folders[point.name]

    def is_staged(self, folder: RunFolder) -> bool:
        """Whether a run is still in the hidden folder, and so no part of the comparison."""
        return folder.path.parent.name == _STAGING

    def _making_way(self, point: GridPoint) -> list[_Stored]:
        outdated = self._outdated if point.name in self._with_users_code else []
        return list(dict.fromkeys([*self._replaced.get(point.name, []), *outdated]))

    def _forget(self, run: _Stored) -> None:
        for runs in (self._outdated, *self._replaced.values()):
            if run in runs:
                runs.remove(run)

    def take_in(self, point: GridPoint) -> RunFolder:
        """Give a finished run its place in the comparison, and return its folder there."""
        folder = self._folders[point.name]
        if not self.is_staged(folder):
            return folder
        with writing(self.path):
            self._move_to_earlier(self._making_way(point))
            place = folder.path.rename(free_path(self.path / point.name))
        self._folders[point.name] = RunFolder(place)
        return self._folders[point.name]

    def _move_to_earlier(self, runs: list[_Stored]) -> None:
        if not runs:
            return
        if self._earlier is None:
            self._earlier = next_earlier(self.path)
            for part in filter(Path.exists, map(self.path.joinpath, _REPORT)):
                part.rename(self._earlier / part.name)
        for run in runs:
            run.folder.path.rename(self._earlier / run.folder.path.name)
            self._forget(run)

    def close(self, points: Sequence[GridPoint], interrupted: bool) -> None:
        """Take in the unfinished runs that have nothing left to replace, so that they can go on.

        After an interrupt the others are dropped. Otherwise they have failed, and keep their logs.
        """
        for point in points:
            folder = self._folders.get(point.name)
            was_cut_short = interrupted and folder and folder.config_file.exists()
            if was_cut_short and not self._making_way(point):
                self.take_in(point)
        staging = self.path / _STAGING
        if interrupted or not any(staging.glob("*")):
            shutil.rmtree(staging, ignore_errors=True)
