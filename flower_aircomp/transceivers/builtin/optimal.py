"""The power control of least error."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from flower_aircomp.base.specs import Word
from flower_aircomp.channels.channel import Channel, Gains
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.long_term import long_term_design
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.statistical import Statistical
from flower_aircomp.transceivers.transceiver import Design, Weights, combined
from flower_aircomp.transceivers.weighting import Weighting

_LEAST_POWER = 1e-12


class Optimal(Weighting, Statistical):
    """The power control of least MSE: weak clients send at full power, and the others invert.

    This is the rule of Cao et al. and of Liu et al. for independent values, applied to each
    subcarrier. With the amplitudes a = |m^H h| in rising order, and each signal's mean power p
    before its precoder, signals arrive with at most the power

        min over j of ((P_N + sum of p a^2 up to j) / (sum of p a up to j))^2

    The papers have p = 1. Under `analog`, the clients report their true p, so a round takes two
    steps.

    Weak clients count for less, so the mean is biased, and the code must be `analog` or `onebit`.
    P_N is the noise on a value. With `repeat=r` that is the channel's over r, if the copies meet
    the same gains: on one subcarrier, or for r = 2.

    Parameters
    ----------
    weighted : bool, default False
        Whether a client whose signal has the amplitude l <= 1 may use |b| up to 1 / l. Then a is
        |m^H h| / l. It needs the code `analog`.
    power : {"peak", "average"}, default "peak"
        Whether the power limit holds in each round, or on average over the fading. Under "average",
        which needs one antenna, a client with the power gain g arrives with g / (g + c). Its c and
        the server's factor follow from the statistics of the fading alone.

    Examples
    --------
    >>> design = Optimal().design(np.array([[[2.0]], [[0.1]]]), np.ones(2), noise=0.01)
    >>> np.abs(design.precoders).round(3).tolist()
    [[0.1], [1.0]]
    """

    name = "optimal"
    needs_powers = True

    power: Annotated[Literal["peak", "average"], Word] = "peak"

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        if self.weighted and self.power == "average":
            raise ValueError("weighted is for a peak limit, so leave power=average out")
        return self

    @property
    def peak_limited(self) -> bool:
        return self.power == "peak"

    def for_channel(self, channel: Channel) -> Self:
        return self if self.peak_limited else self.with_law_of(channel)

    @property
    def equalizes(self) -> bool:
        return False

    @property
    def takes_draws(self) -> bool:
        return type(self) is Optimal and self.peak_limited and not self.weighted

    def decide(self, info: RoundInfo) -> Design:
        estimates = info.whole()
        noise = info.value_noise
        powers = np.maximum(info.powers, _LEAST_POWER)[:, None]
        if not self.peak_limited:
            direct = estimates[:, :, 0]
            return long_term_design(direct, self.law, info.mean_gains, powers[:, 0], noise)
        if not self.weighted:
            if type(self).design is not Optimal.design:  # a subclass has a rule of its own
                return self.design(estimates, info.weights, noise)
            return _controlled(estimates, max_min_combiner(estimates), 1, powers, noise)
        levels = self.amplitudes(info)
        # Neither search is exact, so each subcarrier takes the better of the two combiners.
        plain = max_min_combiner(estimates)
        weighted = max_min_combiner(estimates / levels[..., None])
        plain_error = _error(estimates, plain, levels, powers, noise)
        weighted_error = _error(estimates, weighted, levels, powers, noise)
        combiner = np.where((plain_error < weighted_error)[:, None], plain, weighted)
        return _controlled(estimates, combiner, levels, powers, noise)

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return _controlled(estimates, max_min_combiner(estimates), 1, 1, noise)


def _controlled(
    estimates: Gains, combiner: Gains, levels: Any, powers: Any, noise: float
) -> Design:
    """Return the design of least MSE behind this combiner."""
    gains = combined(estimates, combiner)
    sizes = np.abs(gains) / levels
    if np.ndim(powers):
        order = np.argsort(sizes, axis=0)
        rising = np.take_along_axis(sizes, order, 0)
        powers = powers[order, 0]
    else:
        rising = np.sort(sizes, axis=-2)
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = (powers * rising**2).cumsum(axis=-2)
        candidates = (noise + squares) / (powers * rising).cumsum(axis=-2)
        level = np.where(rising > 0, candidates, np.inf).min(axis=-2)
        precoders = np.where(sizes > 0, np.minimum(sizes, level[..., None, :]) / gains, 0)
    return Design(precoders, combiner / level[..., None])


def _error(estimates: Gains, combiner: Gains, levels: Any, powers: Any, noise: float) -> Any:
    """Return each subcarrier's least MSE behind this combiner."""
    design = _controlled(estimates, combiner, levels, powers, noise)
    missed = np.abs(combined(estimates, design.combiner) * design.precoders - 1)
    return (powers * missed**2).sum(axis=0) + noise * (np.abs(design.combiner) ** 2).sum(axis=1)
