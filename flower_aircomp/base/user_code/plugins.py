"""Running a user's Python file, and making the stages in it known by their names."""

import importlib
import inspect
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.registry import REGISTRIES
from flower_aircomp.base.text.digests import content_digest, digest
from flower_aircomp.base.text.names import in_home
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.base.user_code.sources import (
    compiled,
    original_of,
    read_sources,
    reading_sources,
    stop_reading_sources,
)
from flower_aircomp.base.user_code.user_modules import is_users, with_imports

_loaded: dict[Path, tuple[ModuleType, str]] = {}
"""By file: its module, and the digest of the text that it was loaded from."""


def split_files(given: Any) -> list[str]:
    """The files in a list, or in text with commas between them."""
    is_list = isinstance(given, list | tuple)
    names = map(str, given) if is_list else str(given or "").split(",")
    return [name for name in map(str.strip, names) if name]


def locate_file(name: str, beside: Path | None = None) -> Path:
    """Find a Python file: `beside` a config file, in the working folder, or on `sys.path`."""
    path = in_home(name)
    folders = [Path(), *map(Path, sys.path)]
    if beside:
        folders.insert(0, beside)
    for folder in folders:
        if (folder / path).is_file() and path.suffix == ".py":
            return (folder / path).resolve()
    raise SettingError(f"There is no Python file {name}.")


def _is_users(module: ModuleType) -> bool:
    """Whether a module is the user's. A folder with no __init__.py is a module with no file."""
    members = getattr(module, "__dict__", {})  # some modules make up any attribute on request
    places = [members.get("__file__"), *members.get("__path__", ())]
    return any(map(is_users, places))


class ImportsBefore:
    """A snapshot of the imports before users' files are loaded for a check, to undo that."""

    def __init__(self) -> None:
        self._path = list(sys.path)
        self._modules = dict(sys.modules)

    def restore(self) -> None:
        """Put the path and the user's modules back. Libraries that were imported stay."""
        if not _loaded:
            return
        sys.path[:] = self._path
        stop_reading_sources()
        for name, module in list(sys.modules.items()):
            if name not in self._modules and _is_users(module):
                del sys.modules[name]
        for name, module in self._modules.items():
            if sys.modules.get(name) is not module and _is_users(module):
                sys.modules[name] = module
        _loaded.clear()


def _forget_modules(files: Iterable[str]) -> None:
    """Drop the user's modules of these files, so that they are imported anew."""
    tops = {name.partition("/")[0].removesuffix(".py") for name in files}
    stale = [
        name
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in tops and _is_users(module)
    ]
    for name in stale:
        del sys.modules[name]


def load_file(file: Path) -> ModuleType:
    """Run a file as a module, with the user's modules that it imports, unless that is done."""
    content = content_digest(file)
    if file in _loaded and _loaded[file][1] == content:
        return _loaded[file][0]
    original = original_of(file)
    if original != file:  # a function of the copy may import a module when it is called
        read_sources()
    _forget_modules(with_imports(file))
    folders = list(dict.fromkeys([str(file.parent), str(original.parent)]))
    sys.path[:] = [*folders, *(entry for entry in sys.path if entry not in folders)]
    importlib.invalidate_caches()
    name = f"aircomp_plugin_{digest(str(file))}"
    module = ModuleType(name)
    sys.modules[name] = module
    module.__file__ = str(original)
    try:
        with reading_sources():
            exec(compiled(file), vars(module))
    except (Exception, SystemExit) as error:
        raise SettingError(f"{original} failed as it was loaded.\n{users_frames(error)}") from None
    _loaded[file] = module, content
    return module


def forget_files() -> None:
    """Have each user's file run again when it is next named, since what it read may be stale."""
    _loaded.clear()


def users_frames(error: BaseException) -> str:
    """Format an error's traceback, without the frames of libraries."""
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if is_users(frame.filename)
    ]
    return "".join(traceback.format_list(frames) + traceback.format_exception_only(error)).rstrip()


def load_plugins(given: Any) -> list[Path]:
    """Register the stages in these files, and return where the files are."""
    files = [locate_file(name) for name in split_files(given)]
    owners: dict[tuple[str, str], type] = {}
    for file in files:
        classes = [member for member in vars(load_file(file)).values() if isinstance(member, type)]
        stages = [
            (registry, kind)
            for registry in REGISTRIES
            for kind in classes
            if issubclass(kind, registry.base) and not is_built_in(kind)
        ]
        if not stages:
            raise SettingError(
                f"{file} defines no code, compression, channel, transceiver or impairment."
            )
        for registry, kind in stages:
            is_base = any(kind in other.__mro__[1:] for other in classes)
            if is_base and (inspect.isabstract(kind) or "name" not in vars(kind)):
                continue
            name = registry.register(kind, file)
            other = owners.setdefault((registry.setting, name), kind)
            if other is not kind:
                raise SettingError(
                    f"{other.__name__} and {kind.__name__} are both the {registry.noun} "
                    f"'{name}'. Give each a name of its own."
                )
    return list(dict.fromkeys(files))


def forget_plugins() -> None:
    """Drop all plugins, so that a run knows only those that it names."""
    for registry in REGISTRIES:
        registry.forget()
