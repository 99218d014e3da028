"""A slot's samples after the receiver's impairments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.channels.slot import cycled
from flower_aircomp.formulas import noise_variance
from flower_aircomp.uplink.interfaces import Read
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan


def impaired(slot: SlotPlan, read: Read) -> Read:
    """What reads the slot through its impairments, which get all samples at once.

    A medium gives samples after the combiner and the gain control, so those two are undone first.
    """
    stages = slot.uplink.stages
    if not (stages.impairments.has("receive") and slot.spec.length):
        return read
    scales = slot.radio.scales
    inverses = np.divide(1, scales, out=np.zeros_like(scales), where=scales != 0)
    at_the_antenna = _times(read(0, slot.spec.length, False), inverses, slot.spec.rotates)
    noise = noise_variance(stages.snr_db)
    spec = slot.spec
    spoilt = stages.impairments.apply("receive", at_the_antenna, spec.seed, spec.round, None, noise)
    samples = _times(spoilt, scales, spec.rotates)

    def read_impaired(start: int, count: int, ideal: bool) -> NDArray[np.float32]:
        return read(start, count, True) if ideal else samples[start : start + count].copy()

    return read_impaired


def _times(samples: NDArray[Any], factors: NDArray[Any], rotates: bool) -> NDArray[np.float32]:
    """Each symbol times the factor of its subcarrier."""
    if not rotates:
        return np.asarray(samples * factors[0].real, np.float32)
    symbols = np.ascontiguousarray(samples).view(np.complex64)
    return np.asarray(symbols * cycled(factors, 0, symbols.size), np.complex64).view(np.float32)
