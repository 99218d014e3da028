"""The power control of least error."""

from typing import Any

import numpy as np

from flower_aircomp.channels.channel import Gains
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Weights, combined
from flower_aircomp.transceivers.weighting import Weighting


class Optimal(Weighting):
    """Weak clients send at full power, and the others invert. It is biased against the weak.

    This is the rule of Cao et al. and of Liu et al. for independent values of power 1, applied to
    each subcarrier. With amplitudes a in rising order, signals arrive with at most the power
    min over j of ((P_N + sum of a^2 up to j) / (sum of a up to j))^2. With `weighted`, a is
    |h| / l, and each term of those sums counts l^2 times.
    P_N is the noise on a value, after its repeats.
    """

    name = "optimal"

    @property
    def equalizes(self) -> bool:
        return False

    @property
    def takes_draws(self) -> bool:
        return type(self) is Optimal and not self.weighted

    def decide(self, info: RoundInfo) -> Design:
        estimates = info.whole()
        noise = info.value_noise
        if not self.weighted:
            return self.design(estimates, info.weights, noise)
        levels = self.amplitudes(info)
        # Neither search is exact, so each subcarrier takes the better of the two combiners.
        first, second = (
            max_min_combiner(own) for own in (estimates, estimates / levels[..., None])
        )
        errors = [_error(estimates, one, levels, noise) for one in (first, second)]
        combiner = np.where((errors[0] < errors[1])[:, None], first, second)
        return _controlled(estimates, combiner, levels, noise)

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return _controlled(estimates, max_min_combiner(estimates), 1, noise)


def _controlled(estimates: Gains, combiner: Gains, levels: Any, noise: float) -> Design:
    gains = combined(estimates, combiner)
    sizes = np.abs(gains) / levels
    if np.ndim(levels):
        order = np.argsort(sizes, axis=0)
        rising, powers = np.take_along_axis(sizes, order, 0), levels[order, 0] ** 2
    else:
        rising, powers = np.sort(sizes, axis=-2), 1
    with np.errstate(divide="ignore", invalid="ignore"):
        each = (noise + (powers * rising**2).cumsum(axis=-2)) / (powers * rising).cumsum(axis=-2)
        level = np.where(rising > 0, each, np.inf).min(axis=-2)
        precoders = np.where(sizes > 0, np.minimum(sizes, level[..., None, :]) / gains, 0)
    return Design(precoders, combiner / level[..., None])


def _error(estimates: Gains, combiner: Gains, levels: Any, noise: float) -> Any:
    design = _controlled(estimates, combiner, levels, noise)
    missed = np.abs(combined(estimates, design.combiner) * design.precoders - 1) * levels
    return (missed**2).sum(axis=0) + noise * (np.abs(design.combiner) ** 2).sum(axis=1)
