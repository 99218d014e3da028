"""The fingerprints of the user's code and data that a run uses, which decide what runs again.

- A plugin, the model and an app count by their files or installed package, and by the user's
  modules that they import. The unedited reference app counts by the version of its results.
- An object, such as a notebook's class, counts by its pickle, without line numbers and the names of
  notebook cells. So a new kernel repeats no run.
- The data are the reference app's set, what a setting with "data" in its name points to, and a
  channel's file. Links are followed.

`recording/inputs.py` adds the files that a run really read.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.registry import REGISTRIES, Registry
from flower_aircomp.base.specs import split_spec
from flower_aircomp.base.text.decoding import in_home
from flower_aircomp.base.text.digests import digest, digest_of_files, files_under
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.base.user_code.plugins import files_of, load_plugins
from flower_aircomp.base.user_code.user_modules import is_data, module_files, with_dependencies
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.experiments.objects import IDENTITY, OLD_IDENTITY
from flower_aircomp.plugin.server.settings import AirSettings


def _stages(config: Mapping[str, Any]) -> list[tuple[Registry[Any], str, str]]:
    """Return the registry, the name and the spec of each stage that a run config names."""
    air = AirSettings.given_in(config)
    return [
        (registry, split_spec(spec)[0], spec)
        for registry in REGISTRIES
        if registry.setting in air
        for spec in registry.specs_in(str(air[registry.setting]))
        if registry.names_one(spec)
    ]


def plugins_used(config: Mapping[str, Any]) -> dict[str, list[Path]]:
    """Return, by setting, the files of the stages that come from plugins."""
    files = defaultdict(list)
    for registry, name, _ in _stages(config):
        if name in registry.plugins:
            files[registry.setting].append(registry.plugins[name][1])
    return dict(files)


def of_stages(config: Mapping[str, Any]) -> dict[str, str]:
    """Return, by setting, a fingerprint of the stages that are not built in."""
    air = AirSettings.given_in(config)
    load_plugins(air.get("plugins"))
    if air.get("code") == NO_CODE:
        return {}
    files = defaultdict[str, list[Path]](list)
    for registry, name, spec in _stages(config):
        if not is_built_in(registry[name]):
            named = (Path(str(value)) for value in registry.build(spec).to_config().values())
            files[registry.setting] += [*_sources(registry, name), *filter(is_data, named)]
    return {setting: of_files(files[setting]) for setting in files}


def _sources(registry: Registry[Any], name: str) -> Iterable[Path]:
    """Return the source files of a user's stage, from a plugin or an installed package."""
    if name in registry.plugins:
        return files_of(registry.plugins[name][1]).values()
    kinds = (kind for kind in registry[name].__mro__ if not is_built_in(kind))
    packages = {kind.__module__.partition(".")[0] for kind in kinds}
    files = {key: file for package in packages for key, file in module_files(package).items()}
    return with_dependencies(files, None).values()


def of_files(files: Iterable[Path]) -> str:
    """Return one fingerprint of these files' contents, wherever they lie."""

    def of_file(file: Path) -> str:
        with file.open("rb") as stream:
            first = stream.readline(100).decode(errors="replace")
        return first if first.startswith((IDENTITY, OLD_IDENTITY)) else digest_of_files([file])

    return digest(sorted(set(map(of_file, files))))


def data_files(name: str, app: Path) -> list[Path]:
    """Return the files that another app's setting names. A folder that holds the app is none."""
    for path in (Path(name), app / name):
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            path = in_home(path).resolve()
            if path.exists() and not _holds_the_app(path, app):
                return list(files_under(path))
    return []


def _holds_the_app(path: Path, app: Path) -> bool:
    return any(folder.is_relative_to(path) for folder in (app, Path.cwd()))
