"""The fingerprints of the user's code and data that a run uses. See docs/experiments.md."""

import contextlib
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
    """For each stage that a run config names: its registry, its name and its spec."""
    air = AirSettings.given_in(config)
    specs = {one.setting: str(air[one.setting]) for one in REGISTRIES if one.setting in air}
    named = [(one, spec) for one in REGISTRIES if (spec := specs.get(one.setting))]
    return [(one, split_spec(spec)[0], spec) for one, spec in named if one.names_one(spec)]


def plugins_used(config: Mapping[str, Any]) -> dict[str, Path]:
    """By stage, the file that it comes from, if it is a plugin's."""
    stages = _stages(config)
    return {one.setting: one.plugins[name][1] for one, name, _ in stages if name in one.plugins}


def of_stages(config: Mapping[str, Any]) -> dict[str, str]:
    """By stage, for those that are not ours."""
    air, prints = AirSettings.given_in(config), {}
    load_plugins(air.get("plugins"))
    for registry, name, spec in _stages(config) if air.get("code") != NO_CODE else ():
        if is_built_in(kind := registry[name]):
            continue
        if name in registry.plugins:
            files = files_of(registry.plugins[name][1])
        else:
            tops = {
                one.__module__.partition(".")[0] for one in kind.__mro__ if not is_built_in(one)
            }
            own = {key: file for top in tops for key, file in module_files(top).items()}
            files = with_dependencies(own, None)
        named = (Path(str(value)) for value in registry.build(spec).to_config().values())
        prints[registry.setting] = of_files([*files.values(), *filter(is_data, named)])
    return prints


def of_files(files: Iterable[Path]) -> str:
    """Wherever they lie."""

    def of_file(file: Path) -> str:
        with file.open("rb") as stream:
            first = stream.readline(100).decode(errors="replace")
        return first if first.startswith((IDENTITY, OLD_IDENTITY)) else digest_of_files([file])

    return digest(sorted(set(map(of_file, files))))


def data_files(name: str, app: Path) -> list[Path]:
    """Those that a setting of another app points to. A folder that holds the app is no data."""
    for path in (Path(name), app / name):
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            path = in_home(path).resolve()
            if path.exists() and not any(own.is_relative_to(path) for own in (app, Path.cwd())):
                return list(files_under(path))
    return []
