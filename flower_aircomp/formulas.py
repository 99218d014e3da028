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
    """Return the noise's variance in one real channel use, for a signal power of 1.

        P_N = 10^(-snr_db / 10)

    Parameters
    ----------
    snr_db : float
        One client's SNR P_X / P_N in a real channel use, in dB.

    Examples
    --------
    >>> round(noise_variance(20.0), 9)
    0.01
    """
    return math.pow(10, -snr_db / 10)


def _tail(x: float) -> float:
    """Return Q(x), the probability that a standard Gaussian exceeds x."""
    return math.erfc(x / math.sqrt(2)) / 2


def digit_errors(base: int, snr_db: float) -> NDArray[np.float64]:
    """Return the distribution of the error in one decoded digit sum of the balanced code.

    With the Gaussian tail Q, and the noise's deviation s = sqrt(P_N) (base - 1) / 2 in digits:

        P(error = e) = Q((e - 1/2) / s) - Q((e + 1/2) / s)

    Parameters
    ----------
    base : int
        The digits' base, the paper's beta.
    snr_db : float
        One client's SNR P_X / P_N in a real channel use, in dB.

    Returns
    -------
    float64 array of odd length
        The probabilities of the errors from -m to m, so that the middle entry is that of no error.

    Examples
    --------
    >>> digit_errors(3, 10.0).round(4).tolist()[4:-4]
    [0.0, 0.0569, 0.8862, 0.0569, 0.0]
    """
    spread = math.sqrt(noise_variance(snr_db)) * (base - 1) / 2
    if spread == 0:
        return np.ones(1)
    sizes = range(math.ceil(10 * spread) + 3)
    tails = np.array([_tail((size + 0.5) / spread) for size in sizes])
    wrong = tails[:-1] - tails[1:]
    return np.concatenate([wrong[::-1], [1 - 2 * tails[0]], wrong])


def digit_variance(base: int, snr_db: float) -> float:
    """Return the mean squared error of one decoded digit sum of the balanced code.

        sum over e of e^2 P(error = e)

    Parameters
    ----------
    base : int
        The digits' base, the paper's beta.
    snr_db : float
        One client's SNR P_X / P_N in a real channel use, in dB.

    Examples
    --------
    >>> round(digit_variance(3, 10.0), 4)
    0.1139
    """
    errors = digit_errors(base, snr_db)
    sizes = np.arange(len(errors)) - len(errors) // 2
    return float(errors @ sizes**2)


def wrong_sum_rate(errors: NDArray[np.float64], base: int, digits: int) -> float:
    """Return the probability that independent errors e_i of a value's digit sums do not cancel.

        P(sum of e_i base^i != 0)

    They cancel only if each, with the carry from below, is a multiple of the base, and the last
    carry is zero. So the carry is all there is to follow from digit to digit.

    Parameters
    ----------
    errors : array of odd length
        The distribution of one digit sum's error, as `digit_errors` gives it.
    base : int
        The digits' base, the paper's beta.
    digits : int
        The digits of a value, the paper's alpha.

    Examples
    --------
    >>> round(wrong_sum_rate(np.array([0.05, 0.9, 0.05]), 3, 2), 9)
    0.19
    """
    sizes = np.arange(len(errors)) - len(errors) // 2
    carries = {0: 1.0}
    wrong = 0.0
    for _ in range(digits):
        following: defaultdict[int, float] = defaultdict(float)
        for carry, chance in carries.items():
            onward, remainder = np.divmod(sizes + carry, base)
            wrong += chance * errors[remainder != 0].sum()
            for index in np.flatnonzero(remainder == 0):
                following[int(onward[index])] += chance * errors[index]
        carries = following
    ends_with_carry = sum(chance for carry, chance in carries.items() if carry)
    return min(1.0, float(wrong + ends_with_carry))


def balanced_error_rate(base: int, digits: int, snr_db: float) -> float:
    """Return the exact probability that the balanced code decodes a sum wrongly (Theorem 1).

    It is the same for any number of clients. For the independent errors e_i of the digit sums:

        P(sum of e_i base^i != 0)

    Parameters
    ----------
    base : int
        The digits' base, the paper's beta.
    digits : int
        The digits of a value, the paper's alpha.
    snr_db : float
        One client's SNR P_X / P_N in a real channel use, in dB.

    Examples
    --------
    >>> round(balanced_error_rate(5, 2, 20.0), 7)
    0.0246844
    """
    return wrong_sum_rate(digit_errors(base, snr_db), base, digits)


def balanced_error_bound(base: int, digits: int, snr_db: float, values: int = 1) -> float:
    """Bound the probability that the balanced code decodes any of some sums wrongly (Corollary 1).

        1 - (1 - 2 Q(1 / ((base - 1) sqrt(P_N))))^(values * digits)

    Q is the Gaussian tail. The paper has ceil(q^(1 / digits)) in place of the base, which is too
    small when that number is even.

    Parameters
    ----------
    base : int
        The digits' base, the paper's beta.
    digits : int
        The digits of a value, the paper's alpha.
    snr_db : float
        One client's SNR P_X / P_N in a real channel use, in dB.
    values : int, default 1
        The number of sums, the paper's k.

    Examples
    --------
    >>> round(balanced_error_bound(5, 2, 20.0), 7)
    0.0246844
    """
    spread = math.sqrt(noise_variance(snr_db)) * (base - 1)
    if spread == 0:
        return 0.0
    return -math.expm1(values * digits * math.log1p(-2 * _tail(1 / spread)))


def smallest_prime(clients: int, levels: int) -> int:
    """Return the smallest prime p in whose field no sum of levels wraps (Observation 1).

        p > K (q - 1)

    Parameters
    ----------
    clients : int
        The number of clients K.
    levels : int
        The quantizer's number of levels q.

    Examples
    --------
    >>> smallest_prime(1000, 25)
    24001
    """
    return prime_above(clients * (levels - 1))


def mmse_scaling(clients: int, snr_db: float) -> float:
    """Return the factor on the received sum that leaves a nested code the least noise.

        a = K P_X / (P_N + K P_X)

    The paper calls this alpha too, like the number of digits.

    Parameters
    ----------
    clients : int
        The number of clients K.
    snr_db : float
        One client's SNR P_X / P_N in a real channel use, in dB.

    Examples
    --------
    >>> mmse_scaling(3, 0.0)
    0.75
    """
    return clients / (noise_variance(snr_db) + clients)


def achievable_rate(clients: int, snr_db: float, scaling: float | None = None) -> float:
    """Return the rate that long nested codes can reach, in bits for each real channel use.

        max(0, log2(1 / (a^2 P_N + K (1 - a)^2)) / 2)

    With the MMSE scaling this is max(0, log2(SNR + 1/K) / 2).

    Parameters
    ----------
    clients : int
        The number of clients K.
    snr_db : float
        One client's SNR P_X / P_N in a real channel use, in dB.
    scaling : float or None, default None
        The receiver's factor a. None means `mmse_scaling`.

    Examples
    --------
    >>> round(achievable_rate(1, 0.0), 9)
    0.5
    """
    if scaling is None:
        scaling = mmse_scaling(clients, snr_db)
    noise = scaling**2 * noise_variance(snr_db) + clients * (1 - scaling) ** 2
    return max(0.0, -math.log2(noise) / 2) if noise else math.inf


def _log_escape(dimension: int, radius: float, variance: float) -> float:
    """Return ln P(Gaussian noise leaves a ball), which is a chi-squared tail of even degree."""
    if variance == 0:
        return -math.inf
    half = radius**2 / variance / 2
    return math.log(sum(half**k / math.factorial(k) for k in range(dimension // 2))) - half


def nested_error_bound(
    clients: int, prime: int, snr_db: float, shaping: str = "a2", scaling: float | None = None
) -> float:
    """Bound the error rate of a block of the nested code, for any generator, as the paper does.

        min(1, exp(K n eps) (1 - F_chi2(n)(r_pack^2 / (p^2 P_Z))))
        eps = ln(r_cov / r_eff) + ln(2 pi e G*_n) / 2 + 1/n
        P_Z = a^2 P_N + K (1 - a)^2 (r_cov / r_eff)^2

    The shaping lattice has the dimension n, and the packing, covering and effective radii r_pack,
    r_cov and r_eff. G*_n is a ball's normalized second moment, and F_chi2(n) the chi-squared CDF.

    Parameters
    ----------
    clients : int
        The number of clients K.
    prime : int
        The field's size p.
    snr_db : float
        One client's SNR P_X / P_N in a real channel use, in dB.
    shaping : {"a2", "z", "d4", "e8"}, default "a2"
        The shaping lattice.
    scaling : float or None, default None
        The receiver's factor a. None means `mmse_scaling`.

    Examples
    --------
    >>> round(nested_error_bound(1, 29, 35.0), 4)
    0.0051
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
    """Bound the error rate of a block of the nested code with a scaling of 1 (Corollary 2).

        1 - F_chi2(n)(r_pack^2 / (p^2 P_N))

    The shaping lattice has the dimension n and the packing radius r_pack. F_chi2(n) is the
    chi-squared CDF.

    Parameters
    ----------
    prime : int
        The field's size p.
    snr_db : float
        One client's SNR P_X / P_N in a real channel use, in dB.
    shaping : {"a2", "z", "d4", "e8"}, default "a2"
        The shaping lattice.

    Examples
    --------
    >>> round(nested_error_bound_unscaled(29, 35.0), 4)
    0.0011
    """
    lattice = shaping_lattice(shaping)
    radius = lattice.packing_radius / prime
    return math.exp(_log_escape(lattice.dimension, radius, noise_variance(snr_db)))


def separation_uses(clients: int, levels: int, snr_db: float) -> float:
    """Return the channel uses a value when clients take turns, with codes that reach capacity.

        K log2(q) / (log2(1 + SNR) / 2)

    No scheme of separate, error-free links at power P_X needs fewer for levels that are equally
    likely.

    Parameters
    ----------
    clients : int
        The number of clients K.
    levels : int
        The quantizer's number of levels q.
    snr_db : float
        One client's SNR P_X / P_N in a real channel use, in dB.

    Examples
    --------
    >>> round(separation_uses(10, 25, 25.0), 2)
    11.18
    """
    variance = noise_variance(snr_db)
    return 2 * clients * math.log(levels) / math.log1p(1 / variance) if variance else 0.0
