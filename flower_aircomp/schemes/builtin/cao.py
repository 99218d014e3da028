"""The two power controls of least MSE of Cao et al."""

import math

from flower_aircomp.schemes.scheme import SHARED_SCALE, UNCODED, Check, Scheme

_PAPER = (
    'Cao, Zhu, Xu and Huang, "Optimized power control for over-the-air computation in fading '
    'channels", 2020'
)


def long_term_mse(clients: int, noise: float) -> float:
    """Return the MSE of the mean on Rayleigh fading under the long-term limit.

    A client arrives with the gain g / (g + c) for c = noise / clients. Both expectations are
    exponential integrals.

    >>> f"{long_term_mse(20, noise=1):.3g}"
    '0.00649'
    """
    from scipy import special

    offset = noise / clients
    inverse = math.exp(offset) * float(special.exp1(offset))  # E[1 / (g + c)]
    missed = offset - offset**2 * inverse  # E[c^2 / (g + c)^2]
    inverse_eta = (1 + offset) * inverse - 1  # E[g / (g + c)^2]
    return (clients * missed + noise * inverse_eta) / clients**2


CAO = Scheme(
    name="cao",
    summary=(
        "Clients send analog values with the power control of least MSE, under a power limit in "
        "each round."
    ),
    paper=_PAPER,
    settings=UNCODED | {"transceiver": "optimal"},
    departs=(
        f"{SHARED_SCALE} The rule is for independent values, so it shrinks the mean of updates "
        "that are alike."
    ),
    check=Check(
        "On AWGN, all send at full power, and the MSE is N / (K (K + N)).",
        {"clients": 10, "snr_db": 0, "updates": "gaussian"},
        "total_mse",
        lambda: 1 / (10 * 11),
    ),
)
CAO_LONG_TERM = Scheme(
    name="cao-long-term",
    summary="This is cao under a limit on the mean power over the fading.",
    paper=_PAPER,
    settings=UNCODED | {"transceiver": "optimal:power=average"},
    departs=(
        f"{CAO.departs} The server's factor follows from the statistics of the fading, and not "
        "from each round's gains."
    ),
    check=Check(
        "On Rayleigh fading, the MSE is a sum of exponential integrals.",
        {"clients": 20, "snr_db": 0, "channel": "rayleigh:subcarriers=256", "updates": "gaussian"},
        "total_mse",
        lambda: long_term_mse(20, 1),
    ),
)
