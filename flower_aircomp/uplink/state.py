"""What lasts from round to round at the receiver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.scaling.scale import Ranges


@dataclass(frozen=True)
class SlotOutcome:
    """What the slot that counted adds to the state. One that was planned in vain adds nothing."""

    transceiver: dict[Any, Any]
    windows_key: str
    """Each group has windows of its own."""
    windows: dict[Any, Any]
    energy: dict[int, float]


class State(BaseModel):
    """All that later rounds depend on, but for what the clients carry. Clients are by key."""

    round: int = 0
    """The last that was begun."""
    layout: Layout | None = None
    """Of the last updates."""
    ranges: Ranges | None = None
    fresh_peak: float = 0.0
    """The largest weighted magnitude in them, before the carry and the compression."""
    statistics: dict[str, str] = {}
    """By each tensor that was looked at, the running statistic that it is, or ""."""
    weights: dict[int, float] = {}
    """As last reported."""
    last_used: dict[int, int] = {}
    """The last round whose model took in the client's update."""
    energy: dict[int, float] = {}
    """Spent so far."""
    privacy_loss: dict[int, float] = {}
    """The sum of 1/z^2 over the rounds in which it was heard, for their noise multipliers z."""
    stages: dict[str, Any] = {}
    """The `state` of the "transceiver", and that of the compression's "windows"."""

    def knows(self, weights: Mapping[int, float]) -> bool:
        """Whether these clients have all reported these weights before."""
        return all(self.weights.get(key) == weight for key, weight in weights.items())

    def advance(self, outcome: SlotOutcome) -> None:
        """Take in a round's slot."""
        windows = {
            place: copied(own, "window.state") for place, own in outcome.windows.items() if own
        }
        kept = {
            "transceiver": copied(outcome.transceiver, "info.state"),
            outcome.windows_key: windows,
        }
        self.stages = {stage: own for stage, own in (self.stages | kept).items() if own}
        for key, spent in outcome.energy.items():
            self.energy[key] = self.energy.get(key, 0.0) + spent
