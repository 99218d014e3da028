"""The files that decide what an app computes."""

from pathlib import Path

from flower_aircomp.base.digests import digest_of_files, files_under
from flower_aircomp.base.user_modules import imported_by
from flower_aircomp.runtimes.app import PACKAGE, App

_SOURCES = (".py", ".yaml", ".yml")
_AS_SHIPPED = "012ed8ecf7b2"
"""The digest of the reference app's files in this release. A test tells when it is out of date."""
_SAME_RESULTS_AS = "115b2eb228e8"
"""The digest of the earliest release with the same results. Change it only with a correction."""


def source_fingerprint(app: App) -> str:
    """Changes with an edit of the app, but not with an upgrade of ours that keeps its results."""
    return _SAME_RESULTS_AS if is_as_shipped(app) else digest_of_files(source_files(app))


def is_as_shipped(app: App) -> bool:
    """Whether it is the reference app, with no edit."""
    return app.is_reference and digest_of_files(source_files(app)) == _AS_SHIPPED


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
            wanted += [top for file in found if file.suffix == ".py" for top in imported_by(file)]
    if not app.is_reference:
        files += [
            file
            for folder in (".", "conf", "config")
            for file in (app.folder / folder).glob("*.y*ml")
        ]
    return sorted(set(files))
