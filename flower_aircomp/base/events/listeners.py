"""The way from the code that gives a warning to whoever stores it."""

import contextlib
import logging
from collections.abc import Iterator

from flower_aircomp.base.events.event import RunWarning, Warn

log = logging.getLogger("flwr")

_listeners: list[Warn] = []


@contextlib.contextmanager
def listening(listener: Warn) -> Iterator[None]:
    """Within this context, hand each warning of this process to `listener`."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def warn(warning: RunWarning) -> None:
    """Give a warning to the listeners, and write it to Flower's log whatever its level hides."""
    handlers = (handler.level for handler in log.handlers)
    level = max(logging.WARNING, log.getEffectiveLevel(), *handlers)
    log.log(level, "flower-aircomp warns: %s", warning)
    for listener in _listeners:
        listener(warning)
