"""The exact mean of a round's updates, against which diagnostics measure the decoded one.

A server gets it from one more slot, which has no noise and no gains.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.channels.slot import Arrival, SlotSpec
from flower_aircomp.codes import Frame
from flower_aircomp.uplink.interfaces import Read
from flower_aircomp.uplink.transmitter.sending import Plan, Sending, clip_and_scale

# The sum is in fixed point, so signals far under its unit would lose their digits.
_FAINTEST = 1e-3


class ExactMeanPlan:
    """For updates of `count` values, whose largest weighted one is about `peak`."""

    def __init__(self, count: int, number: int, weights: Mapping[int, float], peak: float) -> None:
        self._weights = weights
        self._unit = peak or 1.0
        arrivals = dict.fromkeys(weights, Arrival(0, 1 + 0j, 1 + 0j))
        self.spec = SlotSpec(count, count, arrivals, 1.0, False, math.inf, 0, number)

    def plan(self, client: int) -> Plan:
        """For an `ExactSending`."""
        frame = Frame(self.spec.length, (client,), round=self.spec.round)
        return Plan(frame, [self._weights[client] / self._unit], None, 1 + 0j)

    def mean(self, read: Read, heard: Mapping[int, object], peak: float) -> NDArray[Any] | None:
        """None unless all were `heard`, and their true `peak` left the sum exact."""
        if heard.keys() != self._weights.keys() or 0 < peak < _FAINTEST * self._unit:
            return None
        return read(0, self.spec.length, False) * (self._unit / sum(self._weights.values()))


class ExactSending(Sending):
    """An update's values as they are."""

    @property
    def length(self) -> int:
        return self._update.starts[-1]

    def signal(self) -> Iterator[tuple[NDArray[Any], complex]]:
        for chunk in self._update.chunks:
            values = np.frombuffer(chunk, np.float32)
            scaled = np.empty_like(values)
            clip_and_scale(values, math.inf, self._plan.factors[0], scaled)
            yield scaled, 1


def exact_mean(
    updates: Iterable[NDArray[np.float32]], weights: Sequence[float], count: int
) -> NDArray[Any]:
    """The weighted mean of updates that are at hand, in blocks with a row for each weight."""
    total = np.zeros(count)
    left = np.array(weights, float)
    for rows in updates:
        _add_weighted(rows, left, total)
        left = left[len(rows) :]
    return total / sum(weights)


@kernel
def _add_weighted(
    rows: NDArray[np.float32], weights: NDArray[np.float64], total: NDArray[np.float64]
) -> None:
    for row in range(len(rows)):
        values = rows[row]
        weight = weights[row]
        for i in range(values.size):
            total[i] += values[i] * weight
