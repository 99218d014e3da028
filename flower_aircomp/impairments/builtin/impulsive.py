"""Impulsive noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Real
from flower_aircomp.impairments.impairment import Impairment, ImpairmentInfo

_LARGEST = 2.0**20
"""In scales. A draw is cut off there, so that it stays within the range of float32."""


class Impulsive(Impairment):
    """Symmetric alpha-stable noise of that `scale`, as SciPy's `levy_stable` has it.

    It is added to each real sample at the server, and cut off at 2^20 scales. Its characteristic
    function is

        exp(-|scale t|^alpha)

    Parameters
    ----------
    alpha : float, default 1.5
        From 0.5 to 2. The smaller it is, the heavier the tails. At 2 the noise is Gaussian, with
        the variance 2 scale^2.
    scale : float, default 0.1
        An amplitude, on the scale where the power limit is 1.

    Examples
    --------
    >>> out = Impulsive(scale=1).receive(np.zeros(10**5), ImpairmentInfo(1, None, 0))
    >>> round(float(np.median(np.abs(out))), 1)
    1.0
    """

    name = "impulsive"

    alpha: Real = Field(1.5, ge=0.5, le=2)
    scale: Real = Field(0.1, gt=0, le=1e3)

    def receive(self, samples: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        from scipy.stats import levy_stable

        draws = levy_stable.rvs(self.alpha, 0, size=samples.size, random_state=info.rng)
        return np.asarray(samples + self.scale * np.clip(draws, -_LARGEST, _LARGEST))
