"""Removes a client's stored updates as their times pass, and its folder when its owner has ended.

A file's time of modification is when it may go. Usage: python cleanup.py FOLDER
"""

import contextlib
import shutil
import sys
import time
from pathlib import Path

import psutil

_GRACE_SECONDS = 600
"""For a file that is still being written."""


def _is_orphan(folder: Path) -> bool:
    """A folder's name ends in its owner's process id. The rest tells where that id holds."""
    pid = folder.name.rpartition("-")[2]
    try:  # a process that nobody has waited for still has its id
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except (psutil.Error, ValueError):
        return True


def main() -> None:
    """Also clear away the folders whose own cleanup was killed, where their owners can be seen."""
    folder = Path(sys.argv[1])
    for other in filter(_is_orphan, folder.parent.glob(f"{folder.name.rpartition('-')[0]}-*")):
        shutil.rmtree(other, ignore_errors=True)
    while folder.exists() and not _is_orphan(folder):
        with contextlib.suppress(OSError):
            for file in folder.iterdir():
                if file.stat().st_mtime + _GRACE_SECONDS * bool(file.suffix) < time.time():
                    file.unlink()
        time.sleep(0.5)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
