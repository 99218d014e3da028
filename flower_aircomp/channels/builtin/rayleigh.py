"""Rayleigh fading."""

from flower_aircomp.channels.fading import Fading


class Rayleigh(Fading):
    """Block fading with no line of sight: the gain is CN(0, 1).

    Gains hold for a round, and are independent across clients, subcarriers and antennas. From one
    round to the next they follow

        h[t] = correlation h[t-1] + sqrt(1 - correlation^2) w,    w ~ CN(0, 1)

    Parameters
    ----------
    correlation : float, default 0
        Above -1 and at most 1. Clarke's model gives J0(2 pi f_D T) for the Doppler shift f_D and
        rounds of the length T, which is 0.997 at 1.5 m/s, 3.5 GHz and 1 ms.
    csi_delay : int, default 0
        The estimate is the gain of so many rounds before. Its error then has the variance
        2 (1 - correlation^csi_delay).
    surface : int, default 0
        The number of elements of a reflecting surface; see docs/cell.md.
    surface_db : float, default -30
        The mean power gain through one element, relative to the direct path.
    subcarriers, antennas, spacing_khz, path_loss_db, threshold, power
        See `FadingChannel`.
    csi_error, phase_error_deg, timing_error_ns
        The errors of estimate, phase and timing; see `FadingChannel`.

    Examples
    --------
    >>> gains = Rayleigh(subcarriers=1000, antennas=4).link(seed=0, server_round=1, client=0).gain
    >>> gains.shape, round(float((abs(gains) ** 2).mean()), 1)
    ((1000, 4), 1.0)
    """

    name = "rayleigh"

    @property
    def scattered(self) -> float:
        return 1.0
