"""Inversion to the level of the weakest client."""

import math

from flower_aircomp.channels.channel import Gains
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.builtin.inversion import harmonic_power, inverted
from flower_aircomp.transceivers.transceiver import Design, Transceiver, Weights, combined


class Weakest(Transceiver):
    """Everyone speaks whose gain is not 0, and arrives as loud as the weakest can."""

    name = "weakest"

    @property
    def acts_as_awgn(self) -> bool:
        return True

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        combiner = max_min_combiner(estimates)
        powers = harmonic_power(gains := combined(estimates, combiner))
        amplitude = math.sqrt(min(powers[powers > 0], default=1))
        return Design(inverted(gains, amplitude, powers[:, None] > 0), combiner, amplitude)
