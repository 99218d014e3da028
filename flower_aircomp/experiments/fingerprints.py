"""Digests of the user's code, and of the files that the user named.

Nothing here tries to find all that this code depends on. So a run that has any of it is repeated,
unless the user asks to keep it. Each digest has a name that can stand in a sentence.
"""

import contextlib
import functools
import inspect
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.registry import REGISTRIES, Registry
from flower_aircomp.base.specs import split_spec
from flower_aircomp.base.text.digests import content_digest, digest
from flower_aircomp.base.text.names import in_home
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.base.user_code.model_file import model_file
from flower_aircomp.base.user_code.plugins import load_plugins
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.config import run_config
from flower_aircomp.runtimes.app import PACKAGE, App
from flower_aircomp.runtimes.sources import is_as_shipped, source_files
from flower_aircomp.store.folder import LAUNCHER_LOCK
from flower_aircomp.store.user_files import UNCHECKED, holds_an_object, needed

Digests = dict[str, str]


def _stages(config: Mapping[str, Any]) -> list[tuple[Registry[Any], str, str]]:
    """Return the registry, the name and the spec of each stage that a run config names."""
    air = run_config.given_in(config)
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


def _users_stages(config: Mapping[str, Any]) -> list[tuple[Registry[Any], str, str]]:
    air = run_config.given_in(config)
    load_plugins(air.get("plugins"))
    if air.get("code") == NO_CODE:
        return []
    stages = _stages(config)
    return [stage for stage in stages if not is_built_in(stage[0][stage[1]])]


def of_code(app: App, config: Mapping[str, Any]) -> Digests:
    """Digest the app's modules, the user's model and stages, and the modules that a run copies."""
    digests = of_app_modules(app)
    if not app.is_reference:
        digests["the app's choice of components"] = digest([app.serverapp, app.clientapp])
    model = model_file(config.get("model", "")) if app.is_reference else None
    if model:
        file = Path(model[0])
        digests[f"the model in {file.name}"] = _of_source(file)
    for registry, name, _ in _users_stages(config):
        plugin = registry.plugins.get(name)
        file = plugin[1] if plugin else Path(inspect.getfile(registry[name]))
        digests[f"the {registry.noun} {name}"] = _of_source(file)
    for name, file in needed(config, app.is_reference).items():
        if _of_source(file) not in digests.values():
            digests[f"the module {name}"] = _of_source(file)
    return digests


def of_app_modules(app: App) -> Digests:
    """Digest the modules that the app's components import. The unedited reference app has none."""
    return {} if is_as_shipped(app) else _of_app_files(app, source_files(app))


def _of_source(file: Path) -> str:
    return UNCHECKED if holds_an_object(file) else content_digest(file)


@functools.lru_cache(maxsize=1)
def of_bundle(app: App) -> Digests:
    """Digest the files that Flower would bundle for the app, apart from those of runs."""
    if is_as_shipped(app):
        return {}
    return _of_app_files(app, (file for file in app.bundled_paths() if not _is_of_a_run(file, app)))


def _is_of_a_run(file: Path, app: App) -> bool:
    folders = (folder for folder in file.parents if app.folder in folder.parents)
    marks = (LAUNCHER_LOCK, "rounds.jsonl", "report.html")
    return any((folder / mark).exists() for folder in folders for mark in marks)


def _of_app_files(app: App, files: Iterable[Path]) -> Digests:
    digests = {}
    for file in files:
        top = app.folder if file.is_relative_to(app.folder) else PACKAGE.parent
        digests[f"the app's file {file.relative_to(top).as_posix()}"] = content_digest(file)
    return digests


def of_named_files(app: App, config: Mapping[str, Any]) -> Digests:
    """Digest the files that an option of a user's stage, or a setting of a user's app, names.

    A folder counts only under a key with "data" in it, since an app also names those it writes to.
    """
    settings = []
    if not app.is_reference:
        ours = [*run_config.names_in(config).values(), run_config.DEFINITION_KEY]
        settings += [(key, value) for key, value in config.items() if key not in ours]
    for registry, _, spec in _users_stages(config):
        settings += registry.build(spec).to_config().items()
    digests = {}
    for key, value in settings:
        path = _named_path(value, app) if isinstance(value, str | Path) and value else None
        if path and (path.is_file() or "data" in key.lower()):
            digests[f"the file {value}"] = content_digest(path)
    return digests


def _named_path(name: str | Path, app: App) -> Path | None:
    """Return what a setting's value names, unless that is a folder which holds the whole app."""
    for candidate in (Path(name), app.folder / name):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # any text may stand there
            path = in_home(candidate).resolve()
            holds_the_app = app.folder.is_relative_to(path) or Path.cwd().is_relative_to(path)
            if path.exists() and not holds_the_app:
                return path
    return None
