"""Noise alone."""

from flower_aircomp.channels.fading import Fading


class Awgn(Fading):
    """Additive white Gaussian noise: the gain is 1.

    Parameters
    ----------
    subcarriers, antennas, spacing_khz, path_loss_db, threshold, power
        See `FadingChannel`.
    csi_error, phase_error_deg, timing_error_ns
        The errors of estimate, phase and timing; see `FadingChannel`.
    correlation, csi_delay, surface, surface_db
        These are for fading, as in `rayleigh`. Here the first three must be 0.

    Examples
    --------
    >>> Awgn().link(seed=0, server_round=1, client=0).gain
    (1+0j)
    """

    name = "awgn"

    @property
    def scattered(self) -> float:
        return 0.0
