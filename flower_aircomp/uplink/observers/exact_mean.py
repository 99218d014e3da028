"""The exact mean of a round's updates, against which diagnostics measure the decoded one.

A server gets it from one more slot, which has no noise and no gains.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.channels.slot import Place, SlotSpec
from flower_aircomp.codes import Frame
from flower_aircomp.uplink.interfaces import Read
from flower_aircomp.uplink.sender.sending import Plan, Sending
from flower_aircomp.uplink.sender.update import Update

# The sum is in fixed point, so signals far under its unit would lose their digits.
_FAINTEST = 1e-3


class ExactSlot:
    """For updates of `count` values, whose largest weighted one is about `peak`."""

    def __init__(self, count: int, number: int, weights: Mapping[int, float], peak: float) -> None:
        self._weights = weights
        self._unit = peak or 1.0
        places = dict.fromkeys(weights, Place(0, 1 + 0j, 1 + 0j))
        self.spec = SlotSpec(count, count, places, 1.0, False, math.inf, 0, number)

    def plan(self, key: int) -> Plan:
        """For an `ExactSending`."""
        frame = Frame(self.spec.length, (key,), round=self.spec.round)
        return Plan(frame, [self._weights[key] / self._unit], None, 1 + 0j)

    def mean(self, read: Read, heard: Mapping[int, object], peak: float) -> NDArray[Any] | None:
        """None unless all were `heard`, and their true `peak` left the sum exact."""
        if heard.keys() != self._weights.keys() or 0 < peak < _FAINTEST * self._unit:
            return None
        return read(0, self.spec.length, False) * (self._unit / sum(self._weights.values()))


class ExactSending(Sending):
    """An update's values as they are."""

    def signal(self) -> Iterator[tuple[NDArray[Any], complex]]:
        for chunk in self._update.chunks:
            scaled = np.frombuffer(chunk, np.float32) * np.float64(self._plan.gains[0])
            yield scaled.astype(np.float32), 1


def exact_mean(updates: Mapping[int, Update], weights: Mapping[int, float]) -> NDArray[Any]:
    """The same, where the updates are at hand."""
    total = np.zeros(next(iter(updates.values())).starts[-1])
    for key, weight in weights.items():
        _add_weighted(updates[key].values(), float(weight), total)
    return total / sum(weights.values())


@kernel
def _add_weighted(values: NDArray[np.float32], weight: float, total: NDArray[np.float64]) -> None:
    for i in range(values.size):
        total[i] += values[i] * weight
