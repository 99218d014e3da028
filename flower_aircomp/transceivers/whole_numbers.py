"""The whole-number combination of the clients that a receiver can decode best."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import inline, kernel

LARGEST = 3
_MOST_NODES = 200_000
Reals = NDArray[np.float64]


def best_combination(errors: Reals) -> NDArray[np.int64]:
    """Return the vector a of 1 to `LARGEST` that makes a^T errors a least.

    The search is by branch and bound, and exact unless it stops at its limit of nodes. That limit
    covers every combination of ten clients. The result is never worse than a = 1.

    >>> best_combination(np.array([[4.0, -1.9], [-1.9, 1.0]])).tolist()
    [1, 2]
    """
    # With almost no noise, rounding leaves the matrix a little short of positive definite.
    values, vectors = np.linalg.eigh(errors)
    root = np.sqrt(np.maximum(values, 1e-12 * values.max()))[:, None] * vectors.T
    errors = root.T @ root
    factor = np.ascontiguousarray(np.linalg.qr(root, mode="r"))
    best = np.ones(len(errors), np.int64)
    _descend(errors, best)
    _enumerate(factor, best, float(best @ errors @ best))
    return best


@kernel
def _descend(errors: Reals, best: NDArray[np.int64]) -> None:
    """Change one coefficient at a time for as long as that lowers the error."""
    improved = True
    while improved:
        improved = False
        for client in range(best.size):
            pull = (errors[client] * best).sum()
            for step in (-1, 1):
                gain = 2 * step * pull + errors[client, client]
                if 1 <= best[client] + step <= LARGEST and gain < -1e-9 * errors[client, client]:
                    best[client] += step
                    improved = True
                    break


@inline
def _cheapest_untried(diagonal: float, rest: float, tried: Any) -> tuple[int, float]:
    choice = 0
    cost = np.inf
    for coefficient in range(1, LARGEST + 1):
        own = (diagonal * coefficient + rest) ** 2
        if not tried[coefficient] and own < cost:
            choice = coefficient
            cost = own
    return choice, cost


@kernel
def _enumerate(factor: Reals, best: NDArray[np.int64], least: float) -> None:
    """Search |factor a|^2 depth first, from the last row of the triangular `factor` up."""
    count = best.size
    trial = np.ones(count, np.int64)
    tried = np.zeros((count, LARGEST + 1), np.bool_)
    rests = np.zeros(count)
    below = np.zeros(count + 1)
    row = count - 1
    for _ in range(_MOST_NODES):
        choice, cost = _cheapest_untried(factor[row, row], rests[row], tried[row])
        if below[row + 1] + cost >= least:
            tried[row] = False
            row += 1
            if row == count:
                return
            continue
        tried[row, choice] = True
        trial[row] = choice
        below[row] = below[row + 1] + cost
        if row == 0:
            least = below[0]
            best[:] = trial
            continue
        row -= 1
        rests[row] = 0.0
        for column in range(row + 1, count):
            rests[row] += factor[row, column] * trial[column]
