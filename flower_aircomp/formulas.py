"""The formulas of Egger, Hofmeister, Kaya, Bitar and Wachter-Zeh (2024).

`snr_db` is the per-device P_X/P_N of one real channel use, with P_X = 1. Small probabilities are
summed from small terms, never taken as 1 minus something, so they hold in the far tail.
"""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.lattices.fields import prime_above
from flower_aircomp.lattices.shaping import shaping_lattice

__all__ = [
    "achievable_rate",
    "balanced_error_bound",
    "balanced_error_rate",
    "mmse_scaling",
    "nested_error_bound",
    "nested_error_bound_unscaled",
    "separation_uses",
    "smallest_prime",
]


def noise_variance(snr_db: float) -> float:
    """P_N, for P_X = 1."""
    return math.pow(10, -snr_db / 10)


def _tail(x: float) -> float:
    return math.erfc(x / math.sqrt(2)) / 2


def digit_errors(base: int, snr_db: float) -> NDArray[np.float64]:
    """The distribution of the error in one decoded digit sum; the middle entry is no error."""
    spread = math.sqrt(noise_variance(snr_db)) * (base - 1) / 2
    if spread == 0:
        return np.ones(1)
    tails = np.array([_tail((size + 0.5) / spread) for size in range(math.ceil(10 * spread) + 3)])
    wrong = tails[:-1] - tails[1:]
    return np.concatenate([wrong[::-1], [1 - 2 * tails[0]], wrong])


def digit_variance(base: int, snr_db: float) -> float:
    """The mean squared error of one decoded digit sum."""
    errors = digit_errors(base, snr_db)
    return float(errors @ (np.arange(len(errors)) - len(errors) // 2) ** 2)


def wrong_sum_rate(errors: NDArray[np.float64], base: int, digits: int) -> float:
    """The chance that independent digit errors of this distribution do not cancel.

    They cancel only if each, with the carry from below, is a multiple of the base, and the last
    carry is zero. So the carry is all there is to follow from digit to digit.
    """
    sizes = np.arange(len(errors)) - len(errors) // 2
    carries, wrong = {0: 1.0}, 0.0
    for _ in range(digits):
        following: defaultdict[int, float] = defaultdict(float)
        for carry, chance in carries.items():
            onward, remainder = np.divmod(sizes + carry, base)
            wrong += chance * errors[remainder != 0].sum()
            for index in np.flatnonzero(remainder == 0):
                following[int(onward[index])] += chance * errors[index]
        carries = following
    return min(1.0, float(wrong + sum(chance for carry, chance in carries.items() if carry)))


def balanced_error_rate(base: int, digits: int, snr_db: float) -> float:
    """Theorem 1: the exact chance that one value's sum is decoded wrongly, for any K.

    `base` is the paper's beta and `digits` its alpha.

    >>> round(balanced_error_rate(5, 2, 20.0), 7)
    0.0246844
    """
    return wrong_sum_rate(digit_errors(base, snr_db), base, digits)


def balanced_error_bound(base: int, digits: int, snr_db: float, values: int = 1) -> float:
    """Corollary 1: a bound on the chance that any of `values` (k) sums is wrong.

    1 - (1 - 2 Q(1 / ((base - 1) sqrt(P_N)))) ** (values * digits). The paper has
    ceil(q ** (1 / digits)) in place of the base, which is too small when that number is even.

    >>> round(balanced_error_bound(5, 2, 20.0), 7)
    0.0246844
    """
    spread = math.sqrt(noise_variance(snr_db)) * (base - 1)
    if spread == 0:
        return 0.0
    return -math.expm1(values * digits * math.log1p(-2 * _tail(1 / spread)))


def smallest_prime(clients: int, levels: int) -> int:
    """Observation 1: the smallest prime p > K(q - 1), so that no sum of levels wraps.

    >>> smallest_prime(1000, 25)
    24001
    """
    return prime_above(clients * (levels - 1))


def mmse_scaling(clients: int, snr_db: float) -> float:
    """The factor K P_X / (P_N + K P_X), also called alpha, that leaves the least noise."""
    return clients / (noise_variance(snr_db) + clients)


def achievable_rate(clients: int, snr_db: float, scaling: float | None = None) -> float:
    """The bits a channel use that long nested codes can reach.

    log2+(1 / (a^2 P_N + K (1 - a)^2)) / 2 for the `scaling` a. The default is the MMSE one, with
    which this is log2+(SNR + 1/K) / 2.

    >>> round(achievable_rate(1, 0.0), 9)
    0.5
    """
    if scaling is None:
        scaling = mmse_scaling(clients, snr_db)
    noise = scaling**2 * noise_variance(snr_db) + clients * (1 - scaling) ** 2
    return max(0.0, -math.log2(noise) / 2) if noise else math.inf


def _log_escape(dimension: int, radius: float, variance: float) -> float:
    """ln of the chance that Gaussian noise leaves a ball: a chi-squared tail of even degree."""
    if variance == 0:
        return -math.inf
    half = radius**2 / variance / 2
    return math.log(sum(half**k / math.factorial(k) for k in range(dimension // 2))) - half


def nested_error_bound(
    clients: int, prime: int, snr_db: float, shaping: str = "a2", scaling: float | None = None
) -> float:
    """The paper's bound on a block's error rate, for any generator and `scaling` (default MMSE).

    min(1, exp(K n eps) (1 - F_chi2(n)(r_pack^2 / (p^2 P_Z)))), where
    eps = ln(r_cov / r_eff) + ln(2 pi e G*_n) / 2 + 1/n and
    P_Z = a^2 P_N + K (1 - a)^2 (r_cov / r_eff)^2.
    """
    lattice = shaping_lattice(shaping)
    dimension = lattice.dimension
    if scaling is None:
        scaling = mmse_scaling(clients, snr_db)
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    excess = lattice.covering_radius / (lattice.volume / ball) ** (1 / dimension)
    ball_moment = 1 / ((dimension + 2) * ball ** (2 / dimension))
    epsilon = math.log(excess) + math.log(2 * math.pi * math.e * ball_moment) / 2 + 1 / dimension
    variance = scaling**2 * noise_variance(snr_db) + clients * ((1 - scaling) * excess) ** 2
    escape = _log_escape(dimension, lattice.packing_radius / prime, variance)
    return math.exp(min(0.0, clients * dimension * epsilon + escape))


def nested_error_bound_unscaled(prime: int, snr_db: float, shaping: str = "a2") -> float:
    """Corollary 2, the bound for a scaling of one: 1 - F_chi2(n)(r_pack^2 / (p^2 P_N))."""
    lattice = shaping_lattice(shaping)
    radius = lattice.packing_radius / prime
    return math.exp(_log_escape(lattice.dimension, radius, noise_variance(snr_db)))


def separation_uses(clients: int, levels: int, snr_db: float) -> float:
    """Channel uses a value when clients take turns, each with a code that reaches capacity.

    K log2(q) / (log2(1 + SNR) / 2). No scheme of separate, error-free links at power P_X needs
    fewer for levels that are equally likely.

    >>> round(separation_uses(10, 25, 25.0), 2)
    11.18
    """
    variance = noise_variance(snr_db)
    return 2 * clients * math.log(levels) / math.log1p(1 / variance) if variance else 0.0
