"""The files that decide what an app computes."""

import hashlib
from pathlib import Path

from flower_aircomp.base.text.digests import files_under
from flower_aircomp.base.user_code.user_modules import imported_by
from flower_aircomp.runtimes.app import PACKAGE, App

_SOURCES = (".py", ".yaml", ".yml")
_UNEDITED = "46e0a677ee46"
"""What `reference_digest` gives unless a user has edited the app. A test tells when to renew it."""


def is_as_shipped(app: App) -> bool:
    """Whether it is the reference app, with no edit."""
    return app.is_reference and reference_digest(app) == _UNEDITED


def reference_digest(app: App) -> str:
    """Digest the reference app's modules, each under the name by which it is imported.

    So a checkout and an installation agree, wherever they lie and however their lines end.
    """
    modules = {}
    for file in source_files(app):
        is_task = file.is_relative_to(PACKAGE / "tasks")
        imported_from = PACKAGE.parent if is_task else app.folder
        name = file.relative_to(imported_from).as_posix()
        modules[name] = file.read_bytes().replace(b"\r\n", b"\n")
    return hashlib.sha256(repr(sorted(modules.items())).encode()).hexdigest()[:12]


def source_files(app: App) -> list[Path]:
    """The app's modules and packages that its components import, at any remove, and its YAML.

    A script beside them, such as the one that draws the figures, is not among them.
    """
    components = app.serverapp, app.clientapp
    wanted = [component.partition(":")[0].partition(".")[0] for component in components]
    files = [*(PACKAGE / "tasks").rglob("*.py")] if app.is_reference else []
    seen = {PACKAGE.name}
    while wanted:
        name = wanted.pop()
        if name in seen:
            continue
        seen.add(name)
        for file in (*files_under(app.folder / f"{name}.py"), *files_under(app.folder / name)):
            if file.suffix in _SOURCES:
                files.append(file)
            if file.suffix == ".py":
                wanted += imported_by(file)
    if not app.is_reference:
        files += [
            file
            for folder in (".", "conf", "config")
            for file in (app.folder / folder).glob("*.y*ml")
        ]
    return sorted(set(files))
