"""The messages between a launcher and the process of a local or an inline run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

FINISHED = "finished"
SHOWS = "shows"
ASKS = "asks"
"""What the process can tell: that it is free again, or what its debugger prints or asks for."""


@dataclass(frozen=True)
class RunOrder:
    """One job, and the launcher's surroundings as they are now."""

    app: Path
    config: dict[str, Any]
    logs: Path
    is_inline: bool
    workers: int | None
    variables: dict[str, str]
    """The ServerApp's environment, which has the emulator's address and token."""
    search_path: list[str]
    fork_server: str | None
    stays: bool
    """Whether the process is to wait for another order once this one has succeeded."""
