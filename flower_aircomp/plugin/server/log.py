"""Warnings that must reach the user, who may not read the ServerApp's log."""

import logging

MARK = "flower-aircomp warns: "
"""`aircomp run` finds them in that log by this, and shows and stores them."""

log = logging.getLogger("flwr")


def warn(message: str) -> None:
    """Log a warning, on one line, whatever FLWR_LOG_LEVEL hides."""
    level = max(
        [logging.WARNING, log.getEffectiveLevel(), *(handler.level for handler in log.handlers)]
    )
    log.log(level, "%s%s", MARK, " ".join(message.split()))
