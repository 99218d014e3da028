"""Running a user's Python file, and making the stages in it known by their names."""

import inspect
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.registry import REGISTRIES
from flower_aircomp.base.text.decoding import in_home
from flower_aircomp.base.text.digests import digest
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.base.user_code.sources import reading_sources
from flower_aircomp.base.user_code.user_modules import is_users, with_dependencies

_loaded: dict[Path, tuple[ModuleType, dict[Path, object]]] = {}
"""By file: its module, and the state that each file which it depends on was in."""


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


def files_of(file: Path) -> dict[str, Path]:
    """A user's file and all that it depends on, by their paths from its folder."""
    return with_dependencies({file.name: file}, file.parent)


def _states(files: Iterable[Path]) -> dict[Path, object]:
    states = {file: file.stat() for file in files if file.exists()}
    return {file: (state.st_size, state.st_ctime_ns) for file, state in states.items()}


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
        for name, module in list(sys.modules.items()):
            if name not in self._modules and _is_users(module):
                del sys.modules[name]
        for name, module in self._modules.items():
            if sys.modules.get(name) is not module and _is_users(module):
                sys.modules[name] = module
        _loaded.clear()


def _forget_modules(files: Iterable[str]) -> None:
    """Drop the user's modules of these files, so that they are imported anew."""
    tops = {name.partition("/")[0].removesuffix(".py") for name in files if name.endswith(".py")}
    stale = [
        name
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in tops and _is_users(module)
    ]
    for name in stale:
        del sys.modules[name]


def load_file(file: Path) -> ModuleType:
    """Load a file as a module. After an edit it is run again, with the user's modules in it."""
    if file in _loaded:
        module, states = _loaded[file]
        if _states(states) == states:
            return module
    files = files_of(file)
    _forget_modules(files)
    folder = str(file.parent)
    sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]
    sys.path_importer_cache.pop(folder, None)
    states = _states(files.values())
    name = f"aircomp_plugin_{digest(str(file))}"
    module = ModuleType(name)
    sys.modules[name] = module
    module.__file__ = str(file)
    try:
        with reading_sources():
            exec(compile(file.read_bytes(), file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise SettingError(f"{file} failed as it was loaded.\n{users_frames(error)}") from None
    # It may have added to the path on which its imports are found.
    _loaded[file] = module, _states(files_of(file).values()) | states
    return module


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
