"""Telling a user's own code from libraries, and finding the modules that must travel with it."""

import ast
import functools
import importlib.machinery
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from flower_aircomp.base.text.digests import files_under

PACKAGE = Path(__file__).resolve().parents[2]


@functools.cache
def _libraries() -> tuple[Path, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "scripts")]
    return PACKAGE, *(Path(folder).resolve() for folder in (*folders, *site.getsitepackages()))


def is_users(file: object) -> bool:
    """Whether a source file is neither ours, nor Python's, nor of an installed package."""
    path = Path(str(file)).resolve()
    installed = "site-packages" in path.parts or str(file).startswith("<frozen")
    return bool(file) and not installed and not any(map(path.is_relative_to, _libraries()))


def _place_of(name: str, beside: Path) -> Path | None:
    """Find the file of a top-level module, or the folder of a package."""
    if name in sys.stdlib_module_names or name == PACKAGE.name:
        return None
    spec = importlib.machinery.PathFinder.find_spec(name, [str(beside), *sys.path])
    if spec is not None:
        return Path(next(iter(spec.submodule_search_locations or ()), spec.origin or ""))
    file = getattr(sys.modules.get(name), "__file__", None)  # as of an editable installation
    if not file or name == "__main__":
        return None
    return Path(file).parent if Path(file).stem == "__init__" else Path(file)


def _module_files(name: str, beside: Path) -> dict[str, Path]:
    """Find the source files of a user's module or package. A library has none."""
    place = _place_of(name, beside)
    if place is None or not is_users(place):
        return {}
    sources = (file for file in files_under(place) if file.suffix == ".py" and is_users(file))
    return {file.relative_to(place.parent).as_posix(): file for file in sources}


def with_imports(file: Path) -> dict[str, Path]:
    """Return a user's file and their modules that it imports, each by its path for an import."""
    found = {file.name: file}
    waiting = [file]
    while waiting:
        for name in imported_by(waiting.pop()):
            for path, module in _module_files(name, file.parent).items():
                if path not in found:
                    found[path] = module
                    waiting.append(module)
    return found


def imported_by(file: Path) -> Iterator[str]:
    """Yield the top-level names in a file's absolute imports."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):  # running the file reports that
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names = (first.value for first in node.args[:1] if isinstance(first, ast.Constant))
            yield from filter(None, (str(name).partition(".")[0] for name in names))
