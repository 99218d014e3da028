"""The power control of least MSE under a limit on the mean power over the fading.

A client with the power gain g sends with the power eta g / (g + c)^2, and so arrives with the gain
g / (g + c) once the server has divided by sqrt(eta). Its own c makes its mean power 1. With each
signal's power p, the best eta is the one at which the sum of p c equals the noise.
"""

import functools
from typing import Any

import numpy as np

from flower_aircomp.channels.channel import Gains
from flower_aircomp.channels.fading_law import FadingLaw
from flower_aircomp.transceivers.round_info import Reals
from flower_aircomp.transceivers.transceiver import Design

_LOG_OFFSETS = np.linspace(30, -30, 1201)
"""The logarithms of c over the mean gain at which the mean power is tabulated."""
_HALVINGS = 50


@functools.lru_cache(maxsize=8)
def _log_costs(law: FadingLaw) -> Any:
    """Return the logarithm of E[x / (x + t)^2] for each tabulated t. It rises."""
    offsets = np.exp(_LOG_OFFSETS)[:, None]
    return np.log(law.mean_of(law.powers / (law.powers + offsets) ** 2))


@functools.lru_cache(maxsize=8)
def _solve(law: FadingLaw, gains: bytes, powers: bytes, noise: float) -> tuple[float, Reals]:
    """Return eta, and each client's c. The arrays are bytes so that the cache can compare them."""
    mean_gains = np.frombuffer(gains)
    signal_powers = np.frombuffer(powers)
    log_costs = _log_costs(law)
    log_gains = np.log(mean_gains)

    def offsets(log_eta: float) -> Any:
        return mean_gains * np.exp(np.interp(log_gains - log_eta, log_costs, _LOG_OFFSETS))

    # At the low end, the weakest client can just afford to invert every gain.
    low = log_gains.min() - log_costs[-1]
    high = log_gains.max() - log_costs[0]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if signal_powers @ offsets(middle) < noise:
            low = middle
        else:
            high = middle
    return float(np.exp(low)), offsets(low)


def long_term_design(
    estimates: Gains, law: FadingLaw, mean_gains: Reals, powers: Reals, noise: float
) -> Design:
    """Return the design for estimates of the shape (clients, subcarriers)."""
    reachable = np.maximum(mean_gains, 1e-12 * mean_gains.max() or 1)
    eta, offsets = _solve(law, reachable.tobytes(), powers.astype(float).tobytes(), noise)
    amplitude = eta**0.5
    precoders = amplitude * estimates.conj() / (np.abs(estimates) ** 2 + offsets[:, None])
    return Design(precoders, amplitude=amplitude)
