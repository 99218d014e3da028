"""A coarse analog-to-digital converter."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Integer
from flower_aircomp.impairments.impairment import Impairment, ImpairmentInfo


class Adc(Impairment):
    """A converter of so many `bits`: a uniform quantizer on each real sample.

    It acts at the server, after the noise:

        y = (floor(x / step) + 1/2) step,    clipped to the outermost of 2^bits levels

    The step is the best one for a Gaussian of the power that the slot was received with.

    Parameters
    ----------
    bits : int, default 4
        The resolution, from 1 to 16.

    Examples
    --------
    >>> Adc(bits=1).receive(np.array([-1.0, 1.0]), ImpairmentInfo(1, None, 0)).round(3).tolist()
    [-0.798, 0.798]
    """

    name = "adc"

    bits: Integer = Field(4, ge=1, le=16)

    def receive(self, samples: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        deviation = math.sqrt(np.square(samples, dtype=np.float64).mean())
        if not deviation:
            return samples
        step = best_step(self.bits) * deviation
        half = 2 ** (self.bits - 1)
        bins = np.clip(np.floor(samples / step), -half, half - 1)
        return np.asarray((bins + 0.5) * step)


@functools.cache
def best_step(bits: int) -> float:
    """The step, in deviations, at which the quantizer's MSE on a Gaussian has the slope 0.

    >>> [round(best_step(bits), 4) for bits in (1, 2, 3, 4)]
    [1.5958, 0.9957, 0.586, 0.3352]
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    bins = np.arange(2 ** (bits - 1))

    def slope(step: float) -> float:
        edges = np.append(bins * step, np.inf)
        shares = -np.diff(ndtr(-edges))
        moments = -np.diff(np.exp(-(edges**2) / 2)) / math.sqrt(2 * math.pi)
        return float((bins + 0.5) @ ((bins + 0.5) * step * shares - moments))

    return float(brentq(slope, 1 / bins.size, 7 / bins.size, xtol=1e-14))
