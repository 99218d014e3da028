"""The resource-element energy difference."""

import math

from flower_aircomp.schemes.scheme import Check, Scheme


def variance(positive: float, negative: float, noise: float) -> float:
    """Return the variance of the sum's estimate, from the sums of the two parts and the noise.

    >>> variance(3, 1, noise=0.5)
    14.5
    """
    return (positive + noise) ** 2 + (negative + noise) ** 2


def _gaussian_mse(clients: int, noise: float) -> float:
    """Return the MSE of the mean, over values that are Gaussian with the variance 1."""
    mean_of_a_part = clients / math.sqrt(2 * math.pi)
    variance_of_a_part = clients * (1 - 1 / math.pi) / 2
    at_the_means = variance(mean_of_a_part, mean_of_a_part, noise / 2)
    return (at_the_means + 2 * variance_of_a_part) / clients**2


REED = Scheme(
    name="reed",
    summary=(
        "Clients send a value's positive and negative parts as energies on two symbols, with no "
        "CSI."
    ),
    paper=(
        'Chen and Bozorgasl, "Resource-element energy difference for noncoherent over-the-air '
        'federated learning", 2026; arXiv 2605.07263'
    ),
    settings={
        "code": "reed:power=average",
        "transceiver": "none:calibrated=true",
        "normalize": "model",
    },
    departs=(
        "The random phase is one of four. The gain follows the round's largest update. The two "
        "symbols fade independently only on a channel with subcarriers."
    ),
    check=Check(
        "On Rayleigh fading, the sum's variance is (S₊ + n)² + (S₋ + n)².",
        {"clients": 5, "snr_db": 0, "channel": "rayleigh:subcarriers=256", "updates": "gaussian"},
        "total_mse",
        lambda: _gaussian_mse(5, 1),
    ),
)
