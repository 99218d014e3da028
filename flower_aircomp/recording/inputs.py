"""The user's files that a run really read, and whether they are still as they were then.

A run's processes note each file as they open it. When the run has ended, the launcher adds each
one's digest, so that a file which was merely touched or copied still counts as the same. A file
that a run writes counts only if the run reads it back, as a cache.

A line of inputs.jsonl has the `file`, with "app:" before it if it is in the app's folder; `how` it
was used: "read", "listed", "named", or "made" if the run wrote it first; a `stamp` of its inode,
size and times; its `digest`; and `new` if it was written during the run.
"""

import contextlib
import itertools
import json
import os
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from flower_aircomp.base.text.digests import digest, digest_of_files
from flower_aircomp.base.user_code.sources import read_sources
from flower_aircomp.base.user_code.user_modules import is_users
from flower_aircomp.recording.files import append, write_text

NOTES = "inputs.jsonl"
"""In a run folder. Each line tells of one file."""
_APP = "app:"
"""Begins the name of a file in the app's folder. Others are as the run gave them."""
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/run/user/", "/usr/lib/", "/usr/share/zoneinfo/")
_NO_INPUT = ("__pycache__", ".dist-info", ".egg-info")
_WRITING = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL
"""With none of these flags, what a file held may be read."""
_MISSING = "missing"
_CLOCK_SLACK_NS = 20_000_000

Note = dict[str, Any]


def _stamp(path: Path) -> str:
    """Return text that changes when a file is written, or a folder gains or loses a member."""
    try:
        state = path.stat()
    except OSError:
        return _MISSING
    return f"{state.st_ino} {state.st_size} {state.st_mtime_ns} {state.st_ctime_ns}"


def _digest(path: Path) -> str:
    if path.is_dir():
        target = str(path.readlink()) if path.is_symlink() else ""
        return digest([target, *sorted(member.name for member in _members(path))])
    return digest_of_files([path]) if path.is_file() else _MISSING


def _members(folder: Path) -> list[Path]:
    with contextlib.suppress(OSError):
        return [path for path in folder.iterdir() if not path.name.startswith((".", "__pycache__"))]
    return []


class _Noter:
    """Turns the paths that a run uses into notes. Paths are taken from the working folder now."""

    def __init__(self, run_folder: Path, app_folder: Path) -> None:
        self._run_folder = run_folder.resolve()
        self._app_folder = app_folder
        self._working_folder = Path.cwd()
        self._began = time.time_ns() - _CLOCK_SLACK_NS

    def name(self, given: str) -> str | None:
        """Return a path's name in the notes, or None if it is no file of the user's."""
        path = Path(os.path.abspath(given))  # noqa: PTH100  (a link may be turned elsewhere later)
        text = path.as_posix()
        if text.startswith(_SYSTEM) or any(part in text for part in _NO_INPUT):
            return None
        if not is_users(path) or path.resolve().is_relative_to(self._run_folder):
            return None
        if not Path(given).is_absolute() and Path.cwd() == self._working_folder:
            return os.path.relpath(path)
        if path.is_relative_to(self._app_folder):
            return _APP + path.relative_to(self._app_folder).as_posix()
        return str(path)

    def of_reading(self, given: str, how: str) -> list[Note]:
        """Make the notes on a file that is "read" or "named", or on a folder that is "listed"."""
        name = self.name(given)
        path = Path(given)
        if name is None or self._run_folder.is_relative_to(path.resolve()):
            return []
        note: Note = {"file": name, "how": how, "stamp": _stamp(path)}
        with contextlib.suppress(OSError):
            state = path.stat()
            is_folder = stat.S_ISDIR(state.st_mode) and (how == "listed" or path.is_symlink())
            if not (is_folder or stat.S_ISREG(state.st_mode)):
                return []
            if state.st_ctime_ns > self._began and how == "read":
                note["new"] = True  # it may be the run's own output, written in C
        notes = [note]
        if how == "listed":  # a library may open its files in C
            for member in _members(path):
                notes += self.of_reading(str(member), "named")
        return notes


def observe(run_folder: Path, app_folder: Path) -> None:
    """From now on, note the user's files that this process and its forks open or import."""
    read_sources()
    noter = _Noter(run_folder, app_folder)
    notes_file = os.open(run_folder / NOTES, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
    seen = set[object]()

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            given = arguments[0]
            how = "written" if arguments[2] & _WRITING else "read"
        elif event == "os.rename":
            given = arguments[1]
            how = "written"
        elif event == "sqlite3.connect":
            given = arguments[0]
            how = "named"
        elif event in ("os.listdir", "os.scandir") and _is_listed_for_the_user():
            given = arguments[0] or "."
            how = "listed"
        else:
            return
        # A fault in here would be raised in the app's own call.
        with contextlib.suppress(OSError, TypeError, ValueError):
            given = os.fsdecode(given)
            key = given, os.getcwd(), how  # noqa: PTH109
            if key not in seen:
                seen.add(key)
                os.write(notes_file, _as_lines(_notes_of(noter, given, how)))

    sys.addaudithook(hear)


def _notes_of(noter: _Noter, given: str, how: str) -> list[Note]:
    if how != "written":
        return noter.of_reading(given, how)
    name = noter.name(given)
    return [{"file": name, "how": how}] if name else []


def _is_listed_for_the_user() -> bool:
    """Whether the user's code lists a folder, and not Python's import system or this package."""
    frame: Any = sys._getframe(2)  # noqa: SLF001
    while frame and frame.f_globals.get("__name__") in ("pathlib", "pathlib._local", "os", "glob"):
        frame = frame.f_back
    caller = str(frame.f_globals.get("__name__")) if frame else ""
    return not caller.startswith(
        ("importlib", "_frozen_importlib", "flower_aircomp.", "shutil", "pkgutil")
    )


def _as_lines(notes: Iterable[Note]) -> bytes:
    return "".join(json.dumps(note) + "\n" for note in notes).encode()


def add_named(run_folder: Path, app_folder: Path, files: Iterable[Path]) -> None:
    """Note files that a run may read unseen: in C, or in processes that are not ours."""
    noter = _Noter(run_folder, app_folder)
    notes = (note for file in dict.fromkeys(files) for note in noter.of_reading(str(file), "named"))
    append(run_folder / NOTES, _as_lines(notes))


def _merged(notes: Iterable[Note]) -> dict[str, Note]:
    """Keep one note a file. What a run wrote is no input, unless it read that back ("made")."""
    merged: dict[str, Note] = {}
    written = set()
    read = set()
    for note in notes:
        name = note["file"]
        first = merged.get(name)
        was_there = first is not None and first["stamp"] != _MISSING
        if note["how"] == "written":
            if not (first and was_there and first["how"] == "read"):
                written.add(name)
            continue
        if note["how"] in ("read", "made"):
            read.add(name)
        if not first or (first["how"] == "named" and not was_there):
            merged[name] = note
        elif note["how"] == "read" and note["stamp"] == first["stamp"]:
            merged[name] = first | note
    kept = {name: note for name, note in merged.items() if name not in written}
    return kept | {name: {"file": name, "how": "made", "stamp": ""} for name in written & read}


def _notes_in(file: Path) -> Iterator[Note]:
    for line in file.read_bytes().splitlines() if file.exists() else ():
        with contextlib.suppress(ValueError):  # a kill may have cut it short
            yield json.loads(line)


class Inputs:
    """The notes on the files that one run read. A run of an older release has none."""

    def __init__(self, run_folder: Path) -> None:
        self._file = run_folder / NOTES
        self._notes = _merged(_notes_in(self._file))

    def digests(self, made: bool = False) -> dict[str, str]:
        """Return by name the digests of the files that the run found, or that it `made`."""
        return {
            name: note["digest"]
            for name, note in self._notes.items()
            if "digest" in note and made == (note["how"] == "made" or "new" in note)
        }

    def settle(self, app_folder: Path, known: Iterable[Path]) -> None:
        """Add the digests of the files that are still as they were read.

        What lies at or under a `known` path has a fingerprint of its own, and is dropped.
        """
        known = list(known)
        notes = []
        for name, note in self._notes.items():
            path = _path_of(name, app_folder)
            if any(path.absolute().is_relative_to(other) for other in known):
                continue
            if _is_only_a_name(note) and path.exists():  # the run has written it, in C
                continue
            note["stamp"] = note["stamp"] or _stamp(path)
            if "digest" not in note and _stamp(path) == note["stamp"]:
                note["digest"] = _digest(path)
            notes.append(note)
        write_text(self._file, _as_lines(notes).decode())

    def changed(self, app_folder: Path) -> list[str]:
        """List the files that cannot be shown to be as they were read."""
        changed = []
        for name, note in self._notes.items():
            path = _path_of(name, app_folder)
            if _is_only_a_name(note) or note["stamp"] in ("", _stamp(path)):
                continue
            now = _digest(path)
            if now != note.get("digest") and not self._would_be_made_again(note, now):
                changed.append(str(path))
        return changed

    def _would_be_made_again(self, note: Note, now: str) -> bool:
        """Whether a file that the run made is gone, or was overwritten by a run beside it.

        Otherwise it may be a cache, which a new run would read as it now is.
        """
        if note["how"] != "made":
            return False
        others = (_notes_in(file) for file in self._file.parents[1].glob(f"*/{NOTES}"))
        return now == _MISSING or any(
            other["how"] == "written" or (other["how"] == "made" and other.get("digest") == now)
            for other in itertools.chain.from_iterable(others)
            if other["file"] == note["file"]
        )

    def forget(self) -> None:
        """Delete the notes, for a run that begins anew."""
        self._file.unlink(missing_ok=True)


def _is_only_a_name(note: Note) -> bool:
    """Whether a note is of a file that was missing when its unfinished run began."""
    return note["how"] == "named" and note["stamp"] == _MISSING and "digest" not in note


def _path_of(name: str, app_folder: Path) -> Path:
    return app_folder / name.removeprefix(_APP) if name.startswith(_APP) else Path(name)
