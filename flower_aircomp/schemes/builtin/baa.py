"""Broadband analog aggregation."""

import math

import numpy as np

from flower_aircomp.schemes.scheme import SHARED_SCALE, THRESHOLDS, UNCODED, Check, Scheme


def mse(clients: int, noise: float, threshold: float) -> float:
    """Return the MSE of the mean on Rayleigh fading, for independent values of power 1."""
    from scipy import special, stats

    senders = np.arange(1, clients + 1)
    chances = stats.binom.pmf(senders, clients, math.exp(-threshold))
    errors = 1 / senders - 1 / clients + noise * special.exp1(threshold) / senders**2
    return float(chances @ errors + (1 - chances.sum()) / clients)


BAA = Scheme(
    name="baa",
    summary=(
        "Clients send analog values, and invert each subcarrier above a threshold, under an "
        "average power limit."
    ),
    paper=(
        'Zhu, Wang and Huang, "Broadband analog aggregation for low-latency federated edge '
        'learning", 2020'
    ),
    settings=UNCODED | {"transceiver": "inversion:truncate=subcarrier,power=average"},
    departs=(
        f"{SHARED_SCALE} The server divides a subcarrier by the clients that used it, and does not "
        "schedule by distance."
    ),
    check=Check(
        (
            "On Rayleigh fading, signals arrive with the power 1 / E1(threshold), which gives the "
            "MSE."
        ),
        {"clients": 10, "snr_db": 0, "channel": "rayleigh:subcarriers=256", "updates": "gaussian"},
        "total_mse",
        lambda: mse(10, 1, 0.1),
    ),
    tune_on_fading={"transceiver.threshold": THRESHOLDS},
)
