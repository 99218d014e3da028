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

    The smaller `alpha` is, the heavier the tails. At 2 it is Gaussian, with the variance 2 scale^2.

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
