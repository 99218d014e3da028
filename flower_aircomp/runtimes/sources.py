"""The files that decide what an app computes."""

import ast
import contextlib
from collections.abc import Iterator
from pathlib import Path

from flower_aircomp.base.digests import files_under
from flower_aircomp.runtimes.app import PACKAGE, App

_SOURCES = (".py", ".yaml", ".yml")


def source_files(app: App) -> list[Path]:
    """The app's modules and packages that its components import, at any remove, and its YAML.

    A script beside them, such as the one that draws the figures, is not among them.
    """
    wanted = [one.partition(":")[0].partition(".")[0] for one in (app.serverapp, app.clientapp)]
    files = [*(PACKAGE / "tasks").rglob("*.py")] if app.is_reference else []
    seen = {PACKAGE.name}
    while wanted:
        if (name := wanted.pop()) not in seen:
            seen.add(name)
            under = [*files_under(app.folder / f"{name}.py"), *files_under(app.folder / name)]
            files += (found := [file for file in under if file.suffix in _SOURCES])
            wanted += [top for file in found if file.suffix == ".py" for top in _imported(file)]
    if not app.is_reference:
        files += [
            file
            for folder in (".", "conf", "config")
            for file in (app.folder / folder).glob("*.y*ml")
        ]
    return sorted(set(files))


def _imported(file: Path) -> Iterator[str]:
    with contextlib.suppress(SyntaxError, ValueError):  # running the app tells of that
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
