"""A Flower app on disk."""

import copy
import importlib
import os
import pkgutil
import shutil
import sys
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from flower_aircomp.base.errors import SettingError

PACKAGE = Path(__file__).resolve().parents[1]
PROJECT = PACKAGE / "project" if (PACKAGE / "project").is_dir() else PACKAGE.parent
"""The folder of pyproject.toml, the reference app and docker/: in the wheel, or the checkout."""

_BUNDLED = (".py", ".toml", ".md", ".yaml", ".yml", ".json", ".jsonl")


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

    def preload(self, run_config: Mapping[str, Any], fresh: bool) -> None:
        """Load what every client needs and is safe to load before a fork, so that they share it."""
        needs = self._project.get("project", {}).get("dependencies", [])
        if self.is_reference:
            from flower_aircomp.tasks.task import preload

            preload(run_config, fresh)
        elif any(need.startswith("torch") for need in needs):
            importlib.import_module("torch")

    def load(self, reference: str) -> Any:
        """Import one of the app's objects, named as `module:attribute`."""
        if str(self.folder) not in sys.path:
            sys.path.insert(0, str(self.folder))
        return pkgutil.resolve_name(reference)

    def _files(self) -> Iterator[Path]:
        tops = ["server_app", "client_app"] if self.is_reference else ["."]
        for top in tops:
            for folder, folders, files in os.walk(self.folder / top):
                folders[:] = [name for name in folders if _is_source(Path(folder, name))]
                yield from (
                    Path(folder, name).relative_to(self.folder)
                    for name in files
                    if name.endswith(_BUNDLED) or name == "LICENSE"
                )

    def stage(self, target: Path, run_config: Mapping[str, Any]) -> Path:
        """Copy the app for `flwr run`, with `run_config` as its defaults.

        That spares quoting the settings for a command line, and lets us add keys of our own.
        """
        for file in self._files():
            (target / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self.folder / file, target / file)
        project = copy.deepcopy(self._project)
        project["tool"]["flwr"]["app"]["config"] = dict(run_config)
        project["tool"]["flwr"].pop("federations", None)
        (target / "pyproject.toml").write_text(tomli_w.dumps(project), encoding="utf-8")
        return target


def _is_source(folder: Path) -> bool:
    """Not hidden, not a virtual environment, and not a run folder."""
    marks = ("pyvenv.cfg", ".lock")
    return not folder.name.startswith(".") and not any((folder / mark).exists() for mark in marks)
