"""A scratch copy of the folder that a program runs in."""

import os
import shutil
from pathlib import Path

from flower_aircomp.base.errors import SettingError

_MOST_BYTES = 2**32


def copy_folder(folder: Path, target: Path) -> None:
    """Copy all but environments, caches and git's own files. A link stays a link."""
    copied_bytes = 0

    def left_out(parent: str, names: list[str]) -> list[str]:
        return [name for name in names if _is_left_out(Path(parent, name), target)]

    def copy(source: str, destination: str) -> None:
        nonlocal copied_bytes
        copied_bytes += Path(source).stat().st_size
        if copied_bytes > _MOST_BYTES:
            raise SettingError(
                f"The check runs in a copy of {folder}, which holds over {_MOST_BYTES >> 30} GiB. "
                "Start it in the program's own folder, or put a link in place of the large data."
            )
        shutil.copy2(source, destination)

    shutil.copytree(folder, target, symlinks=True, ignore=left_out, copy_function=copy)
    for link in filter(Path.is_symlink, list(target.rglob("*"))):
        # It must lead to the copy of a file in the folder, and to the same file outside.
        goal = (folder / link.relative_to(target)).resolve()
        link.unlink()
        link.symlink_to(target / goal.relative_to(folder) if goal.is_relative_to(folder) else goal)


def _is_left_out(path: Path, target: Path) -> bool:
    # The folder may be the one that holds all temporary files, and so this copy too.
    if path.name in (".git", "__pycache__") or target.is_relative_to(path):
        return True
    if path.is_symlink():
        return False
    is_usable = os.access(path, os.R_OK) and (path.is_file() or path.is_dir())
    return not is_usable or os.access(path / "pyvenv.cfg", os.F_OK)
