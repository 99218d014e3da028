"""Where a signal waits until it is whole. On Linux, the same user's clients can write there.

That spares a large signal gRPC's copies. The emulator makes the memory and names it in the client's
turn, so it still opens no path that it was sent.
"""

import contextlib
import mmap
import os
import secrets
import signal
import weakref
from collections.abc import Iterator
from io import BufferedWriter
from pathlib import Path

import numpy as np

from flower_aircomp.emulator import emulator_pb2 as pb

_PREFIX = "aircomp-stage-"
_SIZES_KEPT = 2
"""With diagnostics, signals and exact updates arrive by turns."""


class StagingBuffer:
    """`memory` for one signal. If it is shared, it has a `name`."""

    def __init__(self, size: int, shared: bool) -> None:
        # One allocation gets huge pages; keeping the messages would fault in every small one.
        self.memory = np.empty(size, np.uint8)
        self.name: pb.Stage | None = None
        if shared and hasattr(os, "memfd_create"):
            with contextlib.suppress(OSError):
                secret = secrets.token_hex(16)
                made = os.memfd_create(_PREFIX + secret)
                try:  # the system counts a file's users only if it was opened by a path
                    file = os.open(f"/proc/self/fd/{made}", os.O_RDWR)
                finally:
                    os.close(made)
                weakref.finalize(self, os.close, file)
                os.ftruncate(file, size)
                self.memory = np.frombuffer(mmap.mmap(file, size), np.uint8)
                self.name = pb.Stage(process=os.getpid(), file=file, secret=secret)

    def reclaim(self) -> bool:
        """Erase shared memory for another signal. False if its last client still has it open."""
        if not self.name:
            return False
        import fcntl  # Windows has none, and no shared memory of this kind

        try:  # a write lease is given only to a file's one user
            fcntl.fcntl(self.name.file, fcntl.F_SETSIG, signal.SIGURG)  # SIGIO would end us
            fcntl.fcntl(self.name.file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
            fcntl.fcntl(self.name.file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        except OSError:
            return False
        self.memory.fill(0)
        return True


class StagingPool:
    """Keeps shared stages from one upload to the next, since their new pages are slow."""

    def __init__(self) -> None:
        self._free: dict[int, list[StagingBuffer]] = {}
        """By size, with the size that was last wanted at the end."""
        self._wanted = False

    @contextlib.contextmanager
    def lent(self, size: int, shared: bool) -> Iterator[StagingBuffer]:
        """A stage of `size` bytes. After a failure it is dropped, as its client may write on."""
        free = self._free_of(size) if shared else []
        stage = free.pop() if free else StagingBuffer(size, shared)
        yield stage
        if stage.reclaim():
            free.append(stage)

    def _free_of(self, size: int) -> list[StagingBuffer]:
        self._wanted = True
        self._free[size] = self._free.pop(size, [])
        if len(self._free) > _SIZES_KEPT:
            del self._free[next(iter(self._free))]
        return self._free[size]

    def drop_if_idle(self) -> None:
        """Free the memory, if none was wanted since the last call."""
        if not self._wanted:
            self._free = {}
        self._wanted = False


def open_stage(name: pb.Stage) -> BufferedWriter | None:
    """Open a stage for writing. Return None if it is on another machine or is another user's."""
    link = Path(f"/proc/{name.process}/fd/{name.file}")
    expected = f"/memfd:{_PREFIX}{name.secret} "
    with contextlib.suppress(OSError):
        # The descriptor may have gone to something else meanwhile, so look at what was opened.
        if str(link.readlink()).startswith(expected):
            file = os.fdopen(os.open(link, os.O_WRONLY), "wb")
            if str(Path(f"/proc/self/fd/{file.fileno()}").readlink()).startswith(expected):
                return file
            file.close()
    return None
