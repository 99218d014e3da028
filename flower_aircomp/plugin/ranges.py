"""The range of each tensor on the air, and what the server remembers in order to choose it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from flower_aircomp.plugin.replies import Member, Trained


class Ranges(BaseModel):
    """For each tensor, the largest weighted peak and level among some clients."""

    peaks: list[float]
    levels: list[float]

    @classmethod
    def of(cls, replies: Sequence[Trained]) -> "Ranges":
        """The ranges that hold all these updates."""
        weights = np.array([[reply.member.weight] for reply in replies])
        return cls(
            peaks=(weights * [reply.report.peaks for reply in replies]).max(axis=0).tolist(),
            levels=(weights * [reply.report.levels for reply in replies]).max(axis=0).tolist(),
        )


@dataclass(frozen=True)
class Scale:
    """How updates are brought into the code's range: sent = weight * clip(update) / unit."""

    units: list[float]
    weighted_limits: list[float] | None = None
    bound: float | None = None

    def gains(self, weight: float) -> list[float]:
        """A client's factor for each tensor. A tensor that nobody changed is sent as zeros."""
        return [weight / unit if unit else 0.0 for unit in self.units]

    def limits(self, weight: float) -> list[float] | None:
        """Where a client clips each tensor, if it does."""
        if self.bound is not None:
            return [self.bound] * len(self.units)
        if self.weighted_limits is None:
            return None
        # The margin keeps rounding from counting a value on the limit as clipped.
        return [limit / weight * (1 + 1e-12) for limit in self.weighted_limits]


class Memory(BaseModel):
    """All that the strategy carries from round to round, and a checkpoint saves."""

    ranges: Ranges | None = None
    keys: dict[int, int] = {}
    """By node id, as last reported. A client that is assigned another key does not transmit."""
    weights: dict[int, float] = {}
    """By key, as last reported."""
    last_used: dict[int, int] = {}
    """By key, the last round whose model took in the client's update."""
    skipped: int = 0
    """Rounds lost to faults since the last one that counted."""

    def knows(self, members: Sequence[Member]) -> bool:
        """Whether these clients have all reported these weights before."""
        return all(self.weights.get(member.key) == member.weight for member in members)

    def scale_ahead(
        self, bound: str | float, tensors: int, speakers: Sequence[Member]
    ) -> Scale | None:
        """The scale, if it can be fixed without a look at this round's updates."""
        if not isinstance(bound, str):
            heaviest = max((member.weight for member in speakers), default=0.0)
            return Scale([heaviest * bound] * tensors, bound=bound)
        ranges = self.ranges
        if bound == "previous" and ranges and len(ranges.peaks) == tensors and self.knows(speakers):
            return Scale(ranges.levels, weighted_limits=ranges.peaks)
        return None

    def learn(self, replies: Sequence[Trained]) -> None:
        """Take in a round's reports."""
        self.weights.update({reply.member.key: reply.member.weight for reply in replies})
        if any(reply.member.weight for reply in replies):
            self.ranges = Ranges.of(replies)
