"""Short names for contents."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any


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


def stamp(path: Path) -> str:
    """Return text that changes whenever a file at or under `path` is written. None is read."""
    states = ((file, file.stat()) for file in files_under(path))
    return digest([(str(file), state.st_size, state.st_ctime_ns) for file, state in states])


def digest_of_files(files: Iterable[Path]) -> str:
    """Hash the files' names and bytes. A file that may not be read is left out."""
    total = hashlib.sha256()
    for path in files:
        with contextlib.suppress(PermissionError), path.open("rb") as file:
            total.update(os.fsencode(path.name) + hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()[:12]
