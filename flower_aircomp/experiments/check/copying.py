"""A scratch copy of the folder that a program runs in."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from flower_aircomp.base.errors import SettingError

_MOST_BYTES = 2**32


def copy_folder(folder: Path, target: Path) -> None:
    """Copy all but environments, caches and git's own files. A link out of it stays a link."""
    target.mkdir(parents=True)
    for path in _members(folder, target):
        copy = target / path.relative_to(folder)
        if path.is_symlink():
            goal = path.resolve()
            is_inside = goal.is_relative_to(folder)
            copy.symlink_to(target / goal.relative_to(folder) if is_inside else goal)
        elif path.is_dir():
            copy.mkdir()
        elif path.is_file() and os.access(path, os.R_OK):
            shutil.copy2(path, copy)


def _members(folder: Path, target: Path) -> list[Path]:
    members = []
    size = 0
    for path in _walk(folder, target):
        members.append(path)
        size += path.lstat().st_size
        if size > _MOST_BYTES:
            raise SettingError(
                f"The check runs in a copy of {folder}, which holds over {_MOST_BYTES >> 30} GiB. "
                "Start it in the program's own folder, or put a link in place of the large data."
            )
    return members


def _walk(folder: Path, target: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()) if os.access(folder, os.R_OK | os.X_OK) else ():
        # The folder may be the one that holds all temporary files, and so this copy too.
        if path.name in (".git", "__pycache__") or target.is_relative_to(path):
            continue
        if path.is_symlink() or not path.is_dir():
            yield path
        elif not os.path.exists(path / "pyvenv.cfg"):  # noqa: PTH110  (never raises)
            yield path
            yield from _walk(path, target)
