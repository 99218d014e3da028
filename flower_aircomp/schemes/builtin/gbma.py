"""Gradient-based multiple access."""

import math

from flower_aircomp.schemes.scheme import UNCODED, Check, Scheme


def mse(clients: int, noise: float) -> float:
    """Return the MSE of the mean on Rayleigh fading, for independent values of power 1.

    >>> round(mse(10, noise=1), 4)
    0.0401
    """
    mean_squared = math.pi / 4
    return ((1 - mean_squared) / clients + noise / clients**2) / mean_squared


GBMA = Scheme(
    name="gbma",
    summary="Clients send analog values and correct only their phase, with no power control.",
    paper=(
        'Sery and Cohen, "On analog gradient descent learning over multiple access fading '
        'channels", 2020; arXiv 1908.07463'
    ),
    settings=UNCODED | {"transceiver": "phase"},
    departs=(
        "The server divides by the mean amplitude, which the paper leaves to the step size. The "
        "power follows the round's largest update."
    ),
    check=Check(
        "On Rayleigh fading, the MSE is ((1 - π/4) / K + N / K²) / (π/4).",
        {"clients": 10, "snr_db": 0, "channel": "rayleigh:subcarriers=256", "updates": "gaussian"},
        "total_mse",
        lambda: mse(10, 1),
    ),
)
