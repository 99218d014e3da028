"""Quantizers on the range [-1, 1]: the paper's unbiased stochastic one, and the nearest level."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.base.numerics.streams import random_fraction

# Up to here float32 places a value within 1/4000 of a level; finer levels take float64.
FLOAT32_LEVELS = 4096


def round_stochastically(
    values: NDArray[np.float32], levels: int, key: np.uint64, start: int
) -> NDArray[Any]:
    """Round each value at random to a neighbouring level: the paper's Q_stoc.

    That is floor(x + u) for x = (levels - 1)(value + 1)/2 and u uniform in [0, 1).

    >>> round_stochastically(np.float32([-1, 0, 1]), 25, np.uint64(0), 0).tolist()
    [0, 12, 24]
    """
    real = np.float32 if levels <= FLOAT32_LEVELS else np.float64
    whole = np.int32 if levels <= FLOAT32_LEVELS else np.int64
    out = np.empty(values.size, whole)
    round_into(values, real((levels - 1) / 2), key, start, out)
    return out


def round_to_nearest(values: NDArray[np.float32], levels: int) -> NDArray[np.int64]:
    """Return the level that is nearest to each value.

    >>> round_to_nearest(np.float32([-3, 0.4, 0.6]), 3).tolist()
    [0, 1, 2]
    """
    places = (np.clip(values, -1, 1).astype(np.float64) + 1) * ((levels - 1) / 2)
    return np.asarray(np.rint(places), np.int64)


@kernel
def round_into(
    values: NDArray[np.float32], half: Any, key: np.uint64, start: int, out: NDArray[Any]
) -> None:
    """The kernel of `round_stochastically`. It computes in the type of `half`, (levels - 1) / 2."""
    position = np.uint32(start)  # counted apart from i, it stays 32 bits wide in the vector code
    for i in range(values.size):
        place = min(max(values[i], np.float32(-1)), np.float32(1)) * half + half
        # This is floor(x + u) with u = 1 - fraction, but it cannot round up past the top level.
        below = np.floor(place)
        out[i] = below + np.float32(random_fraction(key, position) < place - below)
        position = np.uint32(position + 1)


@kernel
def dequantize(sums: NDArray[Any], levels: int, senders: int) -> NDArray[np.float64]:
    """Turn sums of the levels of `senders` clients into sums of their values."""
    out = np.empty(sums.size)
    middle = senders * (levels - 1) / 2
    step = 2 / (levels - 1)
    for i in range(sums.size):
        out[i] = (sums[i] - middle) * step
    return out


@kernel
def differ(decoded: NDArray[Any], truth: NDArray[Any], margin: float) -> NDArray[np.bool_]:
    """Mark where two sums are further apart than the margin. Numba makes one loop of this."""
    return np.abs(decoded - truth) > margin  # type: ignore[no-any-return]
