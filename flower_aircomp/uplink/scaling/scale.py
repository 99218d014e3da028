"""The range of each part of an update on the air: a tensor, or a compression's block."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Ranges:
    """For each part, the largest weighted peak and level among some clients."""

    peaks: list[float]
    levels: list[float]
    slopes: list[float] | None = None
    """Under a code that clips: the share of the sum that is left."""


@dataclass(frozen=True)
class Scale:
    """How updates are brought into the code's range: sent = weight * clip(update) / unit."""

    units: list[float]
    weighted_limits: list[float] | None = None
    """Where each part of a weighted update is clipped, if at the last round's peaks."""
    bound: float | None = None
    """Where every value of an update is clipped, if at a fixed number."""
    slopes: list[float] | None = None
    """What the receiver divides each part by, to make up for a code's clip."""

    def received(self, part: int) -> float:
        """What a decoded sum of 1 stands for."""
        return self.units[part] / self.slopes[part] if self.slopes else self.units[part]

    def factors(self, weight: Any) -> list[Any]:
        """A client's factor for each part, or for an array of weights the factors of each.

        A part that nobody changed is sent as zeros.
        """
        return [weight / unit if unit else 0.0 for unit in self.units]

    def limits(self, weight: Any) -> list[Any] | None:
        """In the same way, where a client clips each part, if it does."""
        if self.bound is not None:
            return [self.bound] * len(self.units)
        if self.weighted_limits is None:
            return None
        # The margin keeps rounding from counting a value on the limit as clipped.
        return [limit / weight * (1 + 1e-12) for limit in self.weighted_limits]
