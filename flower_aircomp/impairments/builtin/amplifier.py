"""A nonlinear power amplifier."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Decibels, Real
from flower_aircomp.impairments.impairment import Impairment, ImpairmentInfo


class Amplifier(Impairment):
    """Rapp's solid-state power amplifier, which saturates `back-off-db` above the power limit.

    It acts at each client, after the precoder, and keeps the phase:

        y = x / (1 + (|x| / A)^(2p))^(1 / (2p)),    A^2 = 10^(back_off_db / 10)

    Parameters
    ----------
    back_off_db : float, default 6
        The saturation power A^2, in dB over the power limit.
    smoothness : float, default 2
        Rapp's p. The larger it is, the closer the amplifier comes to a hard limiter.

    Examples
    --------
    >>> out = Amplifier(back_off_db=0).transmit(np.array([0.1, 1, 100]), ImpairmentInfo(1, 0, 0))
    >>> out.round(3).tolist()
    [0.1, 0.841, 1.0]
    """

    name = "amplifier"

    back_off_db: Decibels = Field(6.0, ge=-100, le=100)
    smoothness: Real = Field(2.0, ge=0.1, le=1000)

    def transmit(self, symbols: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        saturation = 10 ** (self.back_off_db / 20)
        exponent = 2 * self.smoothness
        with np.errstate(divide="ignore"):  # in logarithms, so that no power overflows
            drive = exponent * np.log(np.abs(symbols) / saturation)
        return np.asarray(symbols * np.exp(-np.logaddexp(0, drive) / exponent))
