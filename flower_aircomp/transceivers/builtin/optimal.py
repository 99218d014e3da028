"""The power control of least error."""

from typing import Any

import numpy as np

from flower_aircomp.channels.channel import Gains
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Weights, combined
from flower_aircomp.transceivers.weighting import Weighting


class Optimal(Weighting):
    """The power control of least MSE: weak clients send at full power, and the others invert.

    This is the rule of Cao et al. and of Liu et al. for independent values of power 1, applied to
    each subcarrier. With the amplitudes a = |m^H h| in rising order, signals arrive with at most
    the power

        min over j of ((P_N + sum of a^2 up to j) / (sum of a up to j))^2

    Weak clients count for less, so the mean is biased, and the code must be `analog` or `onebit`.
    P_N is the noise on a value. With `repeat=r` that is the channel's over r, if the copies meet
    the same gains: on one subcarrier, or for r = 2.

    Parameters
    ----------
    weighted : bool, default False
        Whether a client whose signal has the amplitude l <= 1 may use |b| up to 1 / l. Then a is
        |m^H h| / l, and each term of the sums counts l^2 times. It needs the code `analog`, and a
        round takes two steps.

    Examples
    --------
    >>> design = Optimal().design(np.array([[[2.0]], [[0.1]]]), np.ones(2), noise=0.01)
    >>> np.abs(design.precoders).round(3).tolist()
    [[0.1], [1.0]]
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
        plain = max_min_combiner(estimates)
        weighted = max_min_combiner(estimates / levels[..., None])
        plain_error = _error(estimates, plain, levels, noise)
        weighted_error = _error(estimates, weighted, levels, noise)
        combiner = np.where((plain_error < weighted_error)[:, None], plain, weighted)
        return _controlled(estimates, combiner, levels, noise)

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return _controlled(estimates, max_min_combiner(estimates), 1, noise)


def _controlled(estimates: Gains, combiner: Gains, levels: Any, noise: float) -> Design:
    """Return the design of least MSE behind this combiner."""
    gains = combined(estimates, combiner)
    sizes = np.abs(gains) / levels
    if np.ndim(levels):
        order = np.argsort(sizes, axis=0)
        rising = np.take_along_axis(sizes, order, 0)
        powers = levels[order, 0] ** 2
    else:
        rising = np.sort(sizes, axis=-2)
        powers = 1
    with np.errstate(divide="ignore", invalid="ignore"):
        candidates = (noise + (powers * rising**2).cumsum(axis=-2)) / (powers * rising).cumsum(
            axis=-2
        )
        level = np.where(rising > 0, candidates, np.inf).min(axis=-2)
        precoders = np.where(sizes > 0, np.minimum(sizes, level[..., None, :]) / gains, 0)
    return Design(precoders, combiner / level[..., None])


def _error(estimates: Gains, combiner: Gains, levels: Any, noise: float) -> Any:
    """Return each subcarrier's least MSE behind this combiner."""
    design = _controlled(estimates, combiner, levels, noise)
    missed = np.abs(combined(estimates, design.combiner) * design.precoders - 1) * levels
    return (missed**2).sum(axis=0) + noise * (np.abs(design.combiner) ** 2).sum(axis=1)
