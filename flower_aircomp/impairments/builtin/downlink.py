"""A noisy downlink."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Decibels
from flower_aircomp.impairments.impairment import Impairment, ImpairmentInfo


class Downlink(Impairment):
    """Each client gets the model plus Gaussian noise of its own, `snr-db` under its mean square.

        y = x + N(0, mean(x^2) 10^(-snr_db / 10))

    A client's update is its reply less the model that it got, and the server adds the mean update
    to the clean model.

    Parameters
    ----------
    snr_db : float, default 20
        The model's mean square over the noise's variance, in dB.

    Examples
    --------
    >>> out = Downlink(snr_db=20).download(np.full(10**5, 3.0), ImpairmentInfo(1, 0, 0))
    >>> round(float(out.std()), 2)
    0.3
    """

    name = "downlink"

    snr_db: Decibels = Field(20.0, ge=-100, le=300)

    def download(self, values: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        finite = values[np.isfinite(values)]  # a mask may hold infinities
        power = np.square(finite).sum() / max(finite.size, 1)
        deviation = math.sqrt(power) * 10 ** (-self.snr_db / 20)
        return np.asarray(values + deviation * info.rng.standard_normal(values.size))
