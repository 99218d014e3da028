"""A jammer."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Decibels, Real
from flower_aircomp.impairments.impairment import Impairment, ImpairmentInfo


class Jammer(Impairment):
    """A jammer, which adds Gaussian noise to a random `share` of the channel uses.

    It acts at the server. With the probability `share`, a real sample becomes

        y = x + N(0, 10^(power_db / 10) / share)

    Parameters
    ----------
    power_db : float, default 0
        Its mean received power over all uses, in dB over that of a client which sends at the power
        limit and has the gain 1.
    share : float, default 1
        The probability that it hits a channel use.

    Examples
    --------
    >>> out = Jammer(share=0.25).receive(np.zeros(10**5), ImpairmentInfo(1, None, 0))
    >>> round(float(np.mean(out != 0)), 2), round(float(np.mean(out**2)), 1)
    (0.25, 1.0)
    """

    name = "jammer"

    power_db: Decibels = Field(0.0, ge=-300, le=100)
    share: Real = Field(1.0, ge=1e-9, le=1)

    def receive(self, samples: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        deviation = math.sqrt(10 ** (self.power_db / 10) / self.share)
        noise = info.rng.normal(0, deviation, samples.size)
        is_hit = info.rng.random(samples.size) < self.share
        return np.asarray(samples + noise * is_hit)
