"""One-bit broadband digital aggregation."""

import math

import numpy as np

from flower_aircomp.schemes.scheme import THRESHOLDS, Check, Scheme


def wrong_sign_rate(clients: int, right: float, noise: float) -> float:
    """Return how often the vote on AWGN has the wrong sign, if a client is `right` so often.

    >>> round(wrong_sign_rate(10, 0.7, noise=1), 4)
    0.1025
    """
    from scipy import special, stats

    counts = np.arange(clients + 1)
    margins = (2 * counts - clients) / math.sqrt(noise)
    return float(stats.binom.pmf(counts, clients, right) @ special.ndtr(-margins))


def _overturned_rate(clients: int, noise: float) -> float:
    """Return how often noise overturns the majority of an odd number of random signs."""
    from scipy import special, stats

    counts = np.arange(clients + 1)
    margins = np.abs(2 * counts - clients) / math.sqrt(noise)
    return float(stats.binom.pmf(counts, clients, 0.5) @ special.ndtr(-margins))


OBDA = Scheme(
    name="obda",
    summary=(
        "Clients send signs with the channel inversion of baa, and the server takes the sign of "
        "their sum."
    ),
    paper=(
        'Zhu, Du, Gündüz and Huang, "One-bit over-the-air aggregation for '
        'communication-efficient federated edge learning", 2021'
    ),
    settings={
        "code": "onebit:decoder=sign",
        "transceiver": "inversion:truncate=subcarrier,power=average",
    },
    departs=(
        "A value of exactly zero abstains. The signs are those of the update, which is a "
        "gradient only after one local step."
    ),
    check=Check(
        "On AWGN, a vote with the margin j is overturned with the probability Q(j / √N).",
        {"clients": 9, "snr_db": 0},
        "error_rate",
        lambda: _overturned_rate(9, 1),
    ),
    tune={"code.step": (0.001, 0.003, 0.01, 0.03, 0.1)},
    tune_on_fading={"transceiver.threshold": THRESHOLDS},
)
