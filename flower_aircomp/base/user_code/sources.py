"""Running a user's modules from their source, under the names of their own files.

A run takes the text of each plugin from the copy in its run folder, so that an edit cannot reach a
run that is under way. `origins.json` beside the copies has the path of each original. That path is
the module's `__file__`, so the module finds the files that lie beside the original.

Python's cache of bytecode is not used. It misses an edit that keeps a file's size and falls in the
same second.
"""

import contextlib
import json
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.user_code.user_modules import is_users

ORIGINS = "origins.json"


def read_origins(copies: Path) -> dict[str, str]:
    """Return the path of each original, by the path of its copy within the folder `copies`."""
    file = copies / ORIGINS
    origins: dict[str, str] = json.loads(file.read_bytes()) if file.is_file() else {}
    return origins


def original_of(file: Path) -> Path:
    """Return the file that `file` is a run's copy of, or `file` itself if it is no copy."""
    for folder in file.parents:
        if folder.name.endswith("plugins"):
            original = read_origins(folder).get(file.relative_to(folder).as_posix())
            if original:
                return Path(original)
    return file


def compiled(file: Path) -> CodeType:
    """Compile a user's file. Tracebacks and debuggers show its original, if that is unchanged."""
    source = file.read_bytes()
    original = original_of(file)
    if b"__file__" in source and not original.parent.is_dir():
        raise SettingError(
            f"{file.name} uses __file__ to find other files, but its folder {original.parent} "
            f"does not exist here. Put the folder there, or write its new place into {ORIGINS} "
            "among the run's copies of your files."
        )
    is_unchanged = original.is_file() and original.read_bytes() == source
    return compile(source, original if is_unchanged else file, "exec", dont_inherit=True)


class _SourceLoader(SourceFileLoader):
    def __init__(self, name: str, file: Path) -> None:
        super().__init__(name, str(original_of(file)))
        self._file = file

    def get_code(self, fullname: str) -> CodeType:
        return compiled(self._file)


class _SourceFinder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Find a module as the later finders would, and have a user's read from its source."""
        later: list[Any] = sys.meta_path[sys.meta_path.index(self) + 1 :]
        finders = (finder for finder in later if hasattr(finder, "find_spec"))
        specs = (finder.find_spec(name, path, target) for finder in finders)
        spec = next((spec for spec in specs if spec), None)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader and is_users(spec.origin):
            loader = _SourceLoader(name, Path(spec.origin))
            if spec.submodule_search_locations and loader.path != spec.origin:
                spec.submodule_search_locations.append(str(Path(loader.path).parent))
            spec.loader = loader
            spec.origin = loader.path
        return spec


_FINDER = _SourceFinder()


def read_sources() -> None:
    """Import users' modules from their source from now on, in this process."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _FINDER)


def stop_reading_sources() -> None:
    """Undo `read_sources`."""
    if _FINDER in sys.meta_path:
        sys.meta_path.remove(_FINDER)


@contextlib.contextmanager
def reading_sources() -> Iterator[None]:
    """Import users' modules from their source within this context."""
    was_reading = _FINDER in sys.meta_path
    read_sources()
    try:
        yield
    finally:
        if not was_reading:
            stop_reading_sources()
