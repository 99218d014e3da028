"""The power control of least error."""

import numpy as np

from flower_aircomp.channels.channel import Gains
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.transceiver import Design, Transceiver, Weights, combined


class Optimal(Transceiver):
    """Weak clients send at full power, and the others invert. It is biased against the weak.

    This is the rule of Cao et al. and of Liu et al. for independent values of power 1, applied to
    each subcarrier. With amplitudes a in rising order, signals arrive with at most the power
    min over j of ((P_N + sum of a^2 up to j) / (sum of a up to j))^2.
    """

    name = "optimal"

    @property
    def equalizes(self) -> bool:
        return False

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        combiner = max_min_combiner(estimates)
        gains = combined(estimates, combiner)
        rising = np.sort(sizes := np.abs(gains), axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = (noise + (rising**2).cumsum(axis=0)) / rising.cumsum(axis=0)
            level = np.where(rising > 0, levels, np.inf).min(axis=0)
            precoders = np.where(sizes > 0, np.minimum(sizes, level) / gains, 0)
        return Design(precoders, combiner / level[:, None])
