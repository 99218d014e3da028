"""Where a client's bytes wait between messages: in its context, or under a SuperNode in a file.

A SuperNode saves a context only after the reply has gone, and gives up on that after 5 s. So a
large update would be lost, and the next message could overtake a small one.
"""

import contextlib
import json
import os
import socket
import stat
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flwr.app import Array, ArrayRecord, ConfigRecord, Context, RecordDict

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.text.digests import digest
from flower_aircomp.plugin.arrays import records_in

_PARTS = "aircomp-update"
_NOTES = "aircomp-update-notes"
_YEAR = 365 * 24 * 3600

Stored = tuple[dict[str, Any], dict[str, bytes]]
"""Notes, and parts by name."""


class Storage:
    """The client's own `context.state`."""

    def __init__(self, context: Context) -> None:
        self._state = context.state

    def get(self) -> Stored | None:
        """What was put here, if anything."""
        if _NOTES not in self._state:
            return None
        arrays = records_in(self._state, ArrayRecord)[_PARTS]
        parts = {name: array.data for name, array in arrays.items()}
        return json.loads(str(self._state[_NOTES]["json"])), parts

    def put(
        self, notes: Mapping[str, Any], parts: Mapping[str, bytes], seconds: float | None
    ) -> None:
        """Keep these, in place of what was here, for at least so long; by default for good."""
        arrays = {name: Array("uint8", (len(data),), "raw", data) for name, data in parts.items()}
        self._state[_PARTS] = ArrayRecord(arrays)
        self._state[_NOTES] = ConfigRecord({"json": json.dumps(notes)})

    def clear(self) -> None:
        """Hold nothing."""
        self._state.pop(_PARTS, None)
        self._state.pop(_NOTES, None)


def lasting_records(state: RecordDict) -> dict[str, Any]:
    """Return the records of a client's state, without an update that no later round needs."""
    records: dict[str, Any] = dict(state)
    if _NOTES in state and json.loads(str(state[_NOTES]["json"]))["seconds"] is not None:
        del records[_NOTES]
        del records[_PARTS]
    return records


class _FileStorage(Storage):
    """A file for this user alone. `cleanup.py` removes it in time, or when the node ends."""

    def __init__(self, context: Context, owner: int) -> None:
        self._folder = Path(tempfile.gettempdir(), f"aircomp-held-{_realm()}-{owner}")
        self._file = self._folder / f"{context.node_id}-{context.run_id}"

    def _is_private(self) -> bool:
        with contextlib.suppress(FileNotFoundError):
            state = self._folder.lstat()
            if sys.platform == "win32":  # where each user has a temporary folder of their own
                return True
            if state.st_uid != os.getuid() or state.st_mode & ~stat.S_ISGID != stat.S_IFDIR | 0o700:
                raise AirCompError(f"{self._folder} is not this user's alone. Remove it")
            return True
        return False

    def get(self) -> Stored | None:
        if self._is_private():
            with contextlib.suppress(FileNotFoundError), self._file.open("rb") as file:
                notes, sizes = json.loads(file.readline())
                return notes, {name: file.read(size) for name, size in sizes.items()}
        return None

    def put(
        self, notes: Mapping[str, Any], parts: Mapping[str, bytes], seconds: float | None
    ) -> None:
        partial = self._file.with_suffix(".partial")
        sizes = {name: len(part) for name, part in parts.items()}
        try:
            if not self._is_private():
                self._folder.mkdir(0o700)
                cleanup = [sys.executable, "-P", str(Path(__file__).with_name("cleanup.py"))]
                quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
                subprocess.Popen([*cleanup, self._folder], start_new_session=True, **quiet)
            with partial.open("wb") as file:
                file.writelines([json.dumps([notes, sizes]).encode() + b"\n", *parts.values()])
            needed_until = time.time() + (seconds or _YEAR)
            os.utime(partial, (needed_until, needed_until))
            partial.replace(self._file)
        except OSError as error:
            partial.unlink(missing_ok=True)
            raise AirCompError(
                f"it cannot keep its update in {self._folder}: {error.strerror}"
            ) from None

    def clear(self) -> None:
        if self._is_private():
            self._file.unlink(missing_ok=True)


def _realm() -> str:
    """A name for one user's processes that see each other's ids. Machines may share a folder."""
    marks = [socket.gethostname()]
    with contextlib.suppress(OSError):
        marks += [str(Path("/proc/self/ns/pid").readlink())]
        marks += [Path("/proc/sys/kernel/random/boot_id").read_text()]
    user = "own" if sys.platform == "win32" else os.getuid()
    return f"{user}-{digest(marks)}"


def storage_of(context: Context) -> Storage:
    """A SuperNode's ClientApp is told of a parent that outlives it on this machine."""
    if Path(sys.argv[0]).stem == "flwr-clientapp" and "--parent-pid" in sys.argv:
        return _FileStorage(context, int(sys.argv[sys.argv.index("--parent-pid") + 1]))
    return Storage(context)
