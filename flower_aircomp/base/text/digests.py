"""Short names for contents."""

import contextlib
import functools
import hashlib
import json
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

_CLOCK_TICK_SECONDS = 2
"""On some file systems, two writes within this time leave the same timestamp."""


def digest(value: Any) -> str:
    """Return a short hash of plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


def files_under(path: Path) -> Iterator[Path]:
    """Yield a file itself, or the visible files at any depth in a folder, in a fixed order.

    Links are followed, unless they lead back to a folder above them.
    """
    if path.is_file():
        yield path
    for parent, folders, names in os.walk(path, followlinks=True):
        above = [Path(parent), *Path(parent).parents]
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith((".", "__pycache__"))
            and not _leads_back(Path(parent, name), above)
        )
        files = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from (file for file in files if os.path.isfile(file))  # noqa: PTH113  (never raises)


def _leads_back(folder: Path, above: list[Path]) -> bool:
    return folder.is_symlink() and any(map(folder.samefile, above))


def content_digest(path: Path) -> str:
    """Return a digest of the names and bytes of the files at or under `path`.

    The bytes are read again if the file system shows a write, or could not yet have shown one.
    """
    states = {file: file.stat() for file in files_under(path)}
    marks = tuple(
        (file, state.st_size, state.st_mtime_ns, state.st_ctime_ns)
        for file, state in states.items()
    )
    if any(time.time() - state.st_ctime < _CLOCK_TICK_SECONDS for state in states.values()):
        return digest_of_files(states)
    return _digest_of_unchanged(marks)


@functools.lru_cache(maxsize=256)
def _digest_of_unchanged(marks: tuple[tuple[Path, int, int, int], ...]) -> str:
    return digest_of_files(file for file, *_ in marks)


def forget_digests() -> None:
    """Make `content_digest` read every file again."""
    _digest_of_unchanged.cache_clear()


def digest_of_files(files: Iterable[Path]) -> str:
    """Hash the files' names and bytes. A file that may not be read is left out."""
    total = hashlib.sha256()
    for path in files:
        with contextlib.suppress(PermissionError), path.open("rb") as file:
            total.update(os.fsencode(path.name) + hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()[:12]
