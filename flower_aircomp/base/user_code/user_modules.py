"""Telling a user's own code from libraries, and finding the files that it depends on."""

import ast
import contextlib
import functools
import glob
import importlib.machinery
import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from pathlib import Path

from flower_aircomp.base.text.digests import files_under

PACKAGE = Path(__file__).resolve().parents[2]
_OPENED_IN_C = (".h5", ".hdf5", ".hdf", ".mat", ".nc", ".parquet", ".arrow", ".safetensors")
_FILE_NAME = re.compile(r"[\w./-]{0,200}\w\.[A-Za-z]\w{0,11}")
_JOINING = ("join", "joinpath", "Path")
_WRITING = ("save", "to_", "write", "dump")


@functools.cache
def _libraries() -> tuple[Path, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "scripts")]
    return PACKAGE, *(Path(folder).resolve() for folder in (*folders, *site.getsitepackages()))


def is_users(file: object) -> bool:
    """Whether a source file is neither ours, nor Python's, nor of an installed package."""
    path = Path(str(file)).resolve()
    installed = "site-packages" in path.parts or str(file).startswith("<frozen")
    return bool(file) and not installed and not any(map(path.is_relative_to, _libraries()))


def _place_of(name: str, beside: Path | None) -> Path | None:
    """Find the file of a top-level module, or the folder of a package."""
    if name in sys.stdlib_module_names or name == PACKAGE.name:
        return None
    search = [str(beside), *sys.path] if beside else None
    spec = importlib.machinery.PathFinder.find_spec(name, search)
    if spec is not None:
        return Path(next(iter(spec.submodule_search_locations or ()), spec.origin or ""))
    file = getattr(sys.modules.get(name), "__file__", None)  # as of an editable installation
    if not file or name == "__main__":
        return None
    return Path(file).parent if Path(file).stem == "__init__" else Path(file)


def _sources_at(place: Path) -> dict[str, Path]:
    sources = (file for file in files_under(place) if file.suffix == ".py")
    return {file.relative_to(place.parent).as_posix(): file for file in sources}


def module_files(name: str) -> dict[str, Path]:
    """Find the source files of a top-level module or package, by their import paths."""
    place = _place_of(name, None)
    return _sources_at(place) if place else {}


def users_module_files(name: str, beside: Path | None) -> dict[str, Path]:
    """Find the source files of a user's module or package. A library has none."""
    place = _place_of(name, beside)
    if place is None or not is_users(place):
        return {}
    return {key: file for key, file in _sources_at(place).items() if is_users(file)}


def with_dependencies(files: dict[str, Path], beside: Path | None) -> dict[str, Path]:
    """Add to `files` the user's modules that they import at any remove, and the data they name."""
    needed = dict(files)
    waiting = list(files.values())
    while waiting:
        file = waiting.pop()
        for name in imported_by(file):
            new = {k: v for k, v in users_module_files(name, beside).items() if k not in needed}
            needed |= new
            waiting += new.values()
        for name in _texts_read(_parsed(file)):
            for path in filter(is_data, (Path(name), file.parent / name)):
                needed[name] = path
    return needed


def is_data(path: Path) -> bool:
    """Whether some text names a file, with any ending. One with none is likelier a mere word."""
    with contextlib.suppress(OSError, ValueError):
        return bool(path.suffix or path.parent.parts) and path.is_file()
    return False


def files_named_in(source: Path, folders: Sequence[Path]) -> Iterator[Path]:
    """Yield the files and links that a source names, from any of these folders.

    An f-string is a pattern. A file need not be there, since the code may look for it.
    """
    tree = _parsed(source)
    for text in _texts_read(tree):
        for path in (folder / text for folder in folders):
            if _FILE_NAME.fullmatch(text) or is_data(path) or os.path.islink(path):  # noqa: PTH114
                yield path
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            parts = (
                glob.escape(str(part.value)) if isinstance(part, ast.Constant) else "*"
                for part in node.values
            )
            pattern = "".join(parts)
            if pattern.lower().endswith(_OPENED_IN_C):
                for folder in folders:
                    matches = glob.glob(pattern, root_dir=folder)  # noqa: PTH207  (it may be absolute)
                    yield from filter(is_data, (folder / name for name in matches))


def _parsed(file: Path) -> ast.AST:
    with contextlib.suppress(SyntaxError, ValueError):  # running it tells of that
        return ast.parse(file.read_bytes())
    return ast.Pass()


def imported_by(file: Path) -> Iterator[str]:
    """The top-level names in a file's absolute imports."""
    for node in ast.walk(_parsed(file)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
        elif isinstance(node, ast.Call) and _called(node) in ("import_module", "__import__"):
            yield from filter(None, (name.partition(".")[0] for name in _last_texts(node.args[:1])))


def _called(call: ast.Call) -> str:
    return ast.unparse(call.func).rpartition(".")[2]


def _last_texts(nodes: list[ast.expr]) -> list[str]:
    """The literal text that some arguments end in, or a chain of `/` among them."""
    texts: list[str] = []
    while nodes:
        *nodes, last = nodes
        if isinstance(last, ast.BinOp) and isinstance(last.op, ast.Div):
            nodes += [last.left, last.right]
        elif isinstance(last, ast.Call) and _called(last) in _JOINING:
            nodes += last.args
        elif isinstance(last, ast.Constant) and isinstance(last.value, str):
            texts.insert(0, last.value)
        else:
            break
    return texts


def _texts_read(node: ast.AST) -> Iterator[str]:
    """Yield the strings in the code, but for what it writes to and its `__main__` block."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif isinstance(node, ast.If) and "__main__" in ast.unparse(node.test):
        return
    elif isinstance(node, ast.Call):
        texts = [argument.value for argument in node.args if isinstance(argument, ast.Constant)]
        called = _called(node)
        if called.startswith(_WRITING) or (called == "open" and {"w", "a", "wb", "ab"} & {*texts}):
            return
    if isinstance(node, ast.BinOp | ast.Call):
        parts = _last_texts([node])
        if len(parts) > 1:
            yield "/".join(parts)
    for child in ast.iter_child_nodes(node):
        yield from _texts_read(child)
