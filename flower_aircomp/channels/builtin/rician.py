"""Rician fading."""

import math

from pydantic import Field

from flower_aircomp.base.specs import Decibels
from flower_aircomp.channels.fading import Fading


class Rician(Fading):
    """Block fading with a line of sight `k-db` above the scattered power.

        h = sqrt(K / (K + 1)) + CN(0, 1 / (K + 1)),    K = 10^(k_db / 10)

    The line of sight is the same at every antenna and on every subcarrier.

    Parameters
    ----------
    k_db : float, default 10
        The Rician factor K in dB.
    correlation, csi_delay, surface, surface_db
        See `rayleigh`. The correlation is that of the scattered part.
    subcarriers, antennas, spacing_khz, path_loss_db, threshold, power
        See `FadingChannel`.
    csi_error, phase_error_deg, timing_error_ns
        The errors of estimate, phase and timing; see `FadingChannel`.

    Examples
    --------
    >>> gains = Rician(k_db=0, subcarriers=4000).link(seed=0, server_round=1, client=0).gain
    >>> round(float(gains.real.mean()), 1), round(float(gains.var()), 1)
    (0.7, 0.5)
    """

    name = "rician"

    k_db: Decibels = Field(10.0, ge=-60, le=60)

    @property
    def scattered(self) -> float:
        return 1 / (1 + math.pow(10, self.k_db / 10))
