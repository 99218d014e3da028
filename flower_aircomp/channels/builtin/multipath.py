"""Echoes with the delays of 3GPP TS 36.104."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from flower_aircomp.base import limits
from flower_aircomp.base.specs import Integer, Word
from flower_aircomp.channels.builtin.rayleigh import Rayleigh
from flower_aircomp.channels.imperfect import gaussian

PROFILES = {
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}
"""Each path's delay in ns, and its power in dB."""


class Multipath(Rayleigh):
    """Frequency-selective Rayleigh fading, with a delay profile of 3GPP TS 36.104.

    Each path p has a delay tau_p and a gain a_p ~ CN(0, P_p), where the powers P_p add up to 1.
    Neighbouring subcarriers fade alike, since subcarrier n has the gain

        h[n] = sum over p of a_p exp(-2 pi i n spacing tau_p)

    Parameters
    ----------
    profile : {"epa", "eva", "etu"}, default "epa"
        The pedestrian, vehicular or typical urban profile, with delays up to 410, 2510 or 5000 ns.
    subcarriers : int, default 64
        The number of OFDM subcarriers.
    correlation, csi_delay, surface, surface_db
        See `rayleigh`.
    antennas, spacing_khz, path_loss_db, threshold, power
        See `FadingChannel`.
    csi_error, phase_error_deg, timing_error_ns
        The errors of estimate, phase and timing; see `FadingChannel`.

    Examples
    --------
    >>> gains = Multipath().link(seed=0, server_round=1, client=0).gain
    >>> gains.shape, bool(abs(gains[1, 0] - gains[0, 0]) < 0.02)
    ((64, 1), True)
    """

    name = "multipath"

    subcarriers: Integer = Field(64, ge=1, le=limits.SUBCARRIERS)
    profile: Annotated[Literal["epa", "eva", "etu"], Word] = "epa"

    @property
    def spaced_subcarriers(self) -> int | None:
        return self.subcarriers if self.subcarriers > 1 else None

    def gains(self, rng: np.random.Generator, server_round: int, client: int) -> Any:
        return self.scatter(rng, self.antennas)

    def scatter(self, rng: np.random.Generator, columns: int) -> Any:
        delays, decibels = PROFILES[self.profile]
        powers = 10 ** (np.array(decibels) / 10)
        paths = gaussian(rng, (len(delays), columns)) * np.sqrt(powers / powers.sum() / 2)[:, None]
        # Not a matrix product, whose rounding would depend on the threads.
        return np.einsum("sp,pa->sa", self.delayed(self.subcarriers, delays), paths)
