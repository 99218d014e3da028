"""Prime fields."""

import functools
import itertools
from math import isqrt

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


@functools.lru_cache(maxsize=256)
def is_prime(number: int) -> bool:
    """Test by trial division, which is instant at the sizes of our fields."""
    return number > 1 and all(number % divisor for divisor in range(2, isqrt(number) + 1))


@functools.lru_cache(maxsize=256)
def prime_above(number: int) -> int:
    """Return the smallest prime greater than `number`."""
    return next(filter(is_prime, itertools.count(number + 1)))


def row_reduce(matrix: Integers, prime: int) -> tuple[Integers, list[int]]:
    """Return the reduced row echelon form over F_prime, and its pivot columns."""
    rows = matrix % prime
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        top = len(pivots)
        candidates = np.flatnonzero(rows[top:, column])
        if candidates.size:
            rows[[top, top + candidates[0]]] = rows[[top + candidates[0], top]]
            pivot = rows[top] * pow(int(rows[top, column]), -1, prime) % prime
            rows = (rows - np.outer(rows[:, column], pivot)) % prime
            rows[top] = pivot
            pivots.append(column)
    return rows, pivots
