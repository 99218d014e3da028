"""What `over_the_air` hands from one call to the next.

Users pickle it with their checkpoints, and a pickle names this module. So the class stays here.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Carry:
    """The state of the call before, as `AirComp.state_dict` gives it."""

    state: dict[str, Any]
    listed: int
    """The number of updates, if they came in a list."""
