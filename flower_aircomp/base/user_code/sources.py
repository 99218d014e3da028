"""Importing a user's modules from their source, and never from Python's cache of bytecode.

That cache misses an edit which keeps a file's size and falls in the same second.
"""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

from flower_aircomp.base.user_code.user_modules import is_users


class _SourceLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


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
            spec.loader = _SourceLoader(name, spec.origin)
        return spec


def read_sources() -> _SourceFinder:
    """Import users' modules from their source from now on, in this process."""
    finder = _SourceFinder()
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    return finder


@contextlib.contextmanager
def reading_sources() -> Iterator[None]:
    """Import users' modules from their source within this context."""
    finder = read_sources()
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
