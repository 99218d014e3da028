"""The range of each tensor on the air."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from flower_aircomp.uplink.sender.update import Sizes


@dataclass(frozen=True)
class Ranges:
    """For each tensor, the largest weighted peak and level among some senders."""

    peaks: list[float]
    levels: list[float]
    slopes: list[float] | None = None
    """Under a code that saturates: see `slopes_of`."""

    @classmethod
    def of(
        cls, sizes: Sequence[Sizes], weights: Sequence[float], saturation: float | None = None
    ) -> Self:
        """The ranges that hold all these updates."""
        if not sizes:
            return cls([], [])
        peaks, levels = [one.peaks for one in sizes], [one.levels for one in sizes]
        highest, units = (
            (np.array(weights)[:, None] * each).max(axis=0).tolist() for each in (peaks, levels)
        )
        return cls(highest, units, slopes_of(sizes, weights, units, saturation))


def slopes_of(
    sizes: Sequence[Sizes],
    weights: Sequence[float],
    units: Sequence[float],
    saturation: float | None,
) -> list[float] | None:
    """For each range, the share g of the sum that is left after clipping, if values are Gaussian.

    It is the mean of erf(c / (r sqrt 2)), weighted by r^2, over the senders' relative levels r.
    """
    if not (saturation and sizes):
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.array(weights)[:, None] * [one.levels for one in sizes] / units
        kept = np.vectorize(math.erf, otypes=[float])(saturation / shares / math.sqrt(2))
        slopes = (shares**2 * kept).sum(axis=0) / (shares**2).sum(axis=0)
    return [float(one) if one > 0 else 1.0 for one in slopes]


@dataclass(frozen=True)
class Scale:
    """How updates are brought into the code's range: sent = weight * clip(update) / unit."""

    units: list[float]
    weighted_limits: list[float] | None = None
    bound: float | None = None
    slopes: list[float] | None = None

    @classmethod
    def fixed(cls, bound: float, tensors: int, weights: Sequence[float]) -> Self:
        """The paper's: every sender clips at `bound`."""
        return cls([max(weights, default=0.0) * bound] * tensors, bound=bound)

    def received(self, index: int) -> float:
        """What a decoded sum of 1 stands for."""
        return self.units[index] / self.slopes[index] if self.slopes else self.units[index]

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
