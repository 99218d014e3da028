"""Calls from several threads take turns, and leave the caller's imports as they were.

The registries of stages and Matplotlib are one for a whole process. The runs themselves have
processes of their own, so a call gives its turn up for as long as it waits for one.
"""

import contextlib
import os
import threading
import time
from collections.abc import Iterator

from flower_aircomp.base.text.digests import forget_digests
from flower_aircomp.base.user_code.plugins import ImportsBefore, forget_files
from flower_aircomp.tasks.data.audit import forget_audits

POLL_SECONDS = 0.05


class _Turns:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.calls = 0
        self.imports: ImportsBefore | None = None
        self.held = threading.local()


_turns = _Turns()
if hasattr(os, "register_at_fork"):  # a pool's worker has none of its parent's calls
    os.register_at_fork(after_in_child=_turns.__init__)  # type: ignore[misc]


@contextlib.contextmanager
def turn() -> Iterator[None]:
    """Hold the turn during a call that checks settings, launches runs or draws their report."""
    if getattr(_turns.held, "now", False):
        yield
        return
    with _turns.lock:
        _turns.held.now = True
        _turns.calls += 1
        # Nothing that an earlier call took from the user's files may be used again.
        forget_files()
        forget_digests()
        forget_audits()
        _turns.imports = _turns.imports or ImportsBefore()
        try:
            yield
        finally:
            _turns.held.now = False
            _turns.calls -= 1
            if not _turns.calls:
                _turns.imports.restore()
                _turns.imports = None


def pause() -> None:
    """Wait a moment for a run, and let other threads have a turn."""
    if not getattr(_turns.held, "now", False):
        time.sleep(POLL_SECONDS)
        return
    _turns.lock.release()
    try:
        time.sleep(POLL_SECONDS)
    finally:
        _turns.lock.acquire()
