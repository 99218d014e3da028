"""A Flower app on disk."""

import copy
import importlib
import io
import pkgutil
import sys
import tomllib
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from flower_aircomp.base.errors import SettingError

PACKAGE = Path(__file__).resolve().parents[1]
PROJECT = PACKAGE / "project" if (PACKAGE / "project").is_dir() else PACKAGE.parent
"""The folder of pyproject.toml, the reference app and docker/: in the wheel, or the checkout."""
SERVERAPP_KEY = "aircomp-serverapp"
"""In a staged app's run config: its own ServerApp, which that of `entry` runs."""


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys, the way Flower gives a run config to an app."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


class App:
    """The app in `folder`; by default the reference app."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = (folder or PROJECT).expanduser().resolve()
        if self.folder.name == "pyproject.toml":
            self.folder = self.folder.parent
        file = self.folder / "pyproject.toml"
        try:
            self._project = tomllib.loads(file.read_text(encoding="utf-8-sig"))
            app = self._project["tool"]["flwr"]["app"]
            self.serverapp: str = app["components"]["serverapp"]
            self.clientapp: str = app["components"]["clientapp"]
        except OSError as error:
            raise SettingError(
                f"{self.folder} is no Flower app: {file}: {error.strerror}."
            ) from None
        except ValueError as error:
            raise SettingError(f"{file} is not valid TOML in UTF-8: {error}.") from None
        except KeyError:
            raise SettingError(
                f"{file} must name a serverapp and a clientapp in [tool.flwr.app.components]."
            ) from None
        self.defaults = flatten(app.get("config", {}))
        self.name: str = self._project.get("project", {}).get("name", self.folder.name)
        self.is_reference = self.name == "flower-aircomp"

    def __str__(self) -> str:
        return "the reference app" if self.is_reference else f"the app in {self.folder}"

    def preload(self, run_config: Mapping[str, Any], fresh: bool, shares: bool) -> None:
        """Load what every client needs and is safe to load before a fork, so that they share it.

        With `fresh`, data is read again. With `shares`, every client's part of it is read now.
        """
        needs = self._project.get("project", {}).get("dependencies", [])
        if self.is_reference:
            from flower_aircomp.tasks.task import preload

            preload(run_config, fresh, shares)
        elif any(need.startswith("torch") for need in needs):
            importlib.import_module("torch")

    def load(self, reference: str) -> Any:
        """Import one of the app's objects, named as `module:attribute`."""
        if str(self.folder) not in sys.path:
            sys.path.insert(0, str(self.folder))
        return pkgutil.resolve_name(reference)

    def stage(self, target: Path, run_config: Mapping[str, Any]) -> Path:
        """Copy the files that `flwr build` would take, with `run_config` as the app's defaults.

        That spares quoting the settings for a command line, and lets us add keys of our own.
        """
        project = copy.deepcopy(self._project)
        settings = project["tool"]["flwr"]["app"]
        settings["config"] = {**run_config, SERVERAPP_KEY: self.serverapp}
        settings["components"]["serverapp"] = "flower_aircomp.runtimes.entry:app"
        for name, data in self._bundled(project).items():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (target / name).write_bytes(data)
        # They have done their work, and Flower refuses a pattern that fits no file.
        for patterns in ("fab-include", "fab-exclude"):
            settings.pop(patterns, None)
        project["tool"]["flwr"].pop("federations", None)
        # The run uses what is installed, as in our own runtimes, and a SuperLink fetches nothing.
        for needs in ("dependencies", "optional-dependencies"):
            project.get("project", {}).pop(needs, None)
        (target / "pyproject.toml").write_text(tomli_w.dumps(project), encoding="utf-8")
        return target

    def files(self) -> dict[str, bytes]:
        """Those that `flwr build` would take, by their paths."""
        return self._bundled(self._project) | {
            "pyproject.toml": tomli_w.dumps(self._project).encode()
        }

    def bundled_paths(self) -> list[Path]:
        """Return the files that `flwr build` would take, apart from pyproject.toml."""
        from flwr.cli.build import get_filtered_fab_paths
        from flwr.cli.utils import filter_paths_for_publish

        try:
            files = filter_paths_for_publish(self._collected())
            return [self.folder / name for name in get_filtered_fab_paths(files, self._project)]
        except ValueError:  # an app that Flower cannot bundle still runs in our own runtimes
            return []

    def _collected(self) -> dict[str, Path | bytes]:
        from flwr.cli.utils import collect_files

        # Looking through a checkout's environment would take seconds, and find nothing to take.
        tops = ("server_app/", "client_app/") if self.is_reference else ("",)
        return {
            top + name: path
            for top in tops
            for name, path in collect_files(self.folder / top).items()
        }

    def _bundled(self, project: dict[str, Any]) -> dict[str, bytes]:
        from flwr.cli.build import build_fab_from_files

        files = self._collected()
        try:
            bundle, _ = build_fab_from_files(
                files | {"pyproject.toml": tomli_w.dumps(project).encode()}
            )
        except ValueError as error:
            raise SettingError(f"Flower cannot bundle {self}: {error}") from None
        with zipfile.ZipFile(io.BytesIO(bundle)) as archive:
            return {n: archive.read(n) for n in archive.namelist() if n != ".info/CONTENT"}
