"""A sparse vector from orthonormal projections, by turbo message passing (Ma, Yuan and Ping).

Each pass fits the projections, which leaves the vector in what is nearly Gaussian noise, and then
takes its posterior mean. The prior is a mixture of zero and some Gaussians, learned on the way.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.codes.frame import Values
from flower_aircomp.compression.kernels.hadamard import Projection

_PASSES = 60
_DAMPING = 0.85
# Magnitudes are binned by a float32's first 13 bits after the sign: 32 bins an octave.
_SHIFT = 18
_BINS = 2**13
_VARIANCES = np.array([0, *4.0 ** np.arange(-3, 13)])
"""The variances of the mixture's parts, over the vector's mean square."""


def recover_sparse(
    projected: Values, projection: Projection, real: NDArray[np.bool_]
) -> tuple[Values, float]:
    """Return the vector, zero where it is not `real`, and its estimated sum of squared errors."""
    size = real.size
    ratio = real.size / projected.size
    unit = float(np.sqrt(np.square(projected, dtype=np.float64).mean()))
    if not unit or ratio == 1:
        return projection.transpose(projected, size), 0.0
    projected = projected / np.float32(unit)
    prior = np.zeros(size, np.float32)
    error = 1.0
    # The first prior has half its mass at zero, and less in a part the wider that is.
    narrowness = _VARIANCES[1:] ** -0.5
    shares = np.r_[0.5, 0.5 * narrowness / narrowness.sum()]
    best = np.inf
    stalled = 0
    padding = size - int(np.count_nonzero(real))
    for _ in range(_PASSES):
        residual = projected - projection.apply(prior)
        misfit = float(np.square(residual, dtype=np.float64).mean())  # our error, plus the noise
        noisy = projection.transpose(residual, size, ratio)
        noisy += prior
        noisy *= real
        variance = max(ratio * misfit - min(error, misfit), 1e-14)
        gains, shares, posterior = _denoiser(noisy, padding, variance, shares)
        stalled = stalled + 1 if variance > 0.98 * best else 0
        best = min(best, variance)
        if stalled >= 3 or variance < 1e-11:
            break
        # Only what the denoiser adds to its input is passed on, or errors would echo.
        slope = min(posterior / variance, 0.95)
        _blend(noisy, ((gains - slope) / (1 - slope)).astype(np.float32), _DAMPING, prior)
        fresh = posterior / (1 - slope)
        error = _DAMPING * fresh + (1 - _DAMPING) * min(error, misfit)
    _blend(noisy, (gains * unit).astype(np.float32), 1.0, prior)
    return prior, posterior * size * unit**2


def _denoiser(
    noisy: Values, padding: int, variance: float, shares: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any], float]:
    """Return the posterior mean's factor by bin, the new prior and the mean posterior variance."""
    counts = _histogram(noisy.view(np.uint32))
    counts[0] -= padding
    used = np.flatnonzero(counts)
    middles = ((used << _SHIFT) + (1 << (_SHIFT - 1))).astype(np.uint32).view(np.float32)
    squares = middles.astype(float)[:, None] ** 2
    totals = _VARIANCES + variance
    logs = -squares / (2 * totals) - np.log(totals) / 2
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    for _ in range(12):  # expectation-maximization
        chances = likelihoods * (shares + 1e-12)
        chances /= chances.sum(axis=1, keepdims=True)
        shares = counts[used] @ chances / counts.sum()
    shrinks = _VARIANCES / totals
    gains = np.zeros(_BINS)
    gains[used] = chances @ shrinks
    spread = (chances * (shrinks - gains[used, None]) ** 2).sum(axis=1)
    posterior = counts[used] @ (gains[used] * variance + spread * squares[:, 0]) / noisy.size
    return gains, shares, float(posterior)


@kernel
def _histogram(bits: NDArray[np.uint32]) -> NDArray[np.int64]:
    counts = np.zeros(_BINS, np.int64)
    for i in range(bits.size):
        counts[(bits[i] >> _SHIFT) & (_BINS - 1)] += 1
    return counts


@kernel
def _blend(noisy: Values, gains: Values, share: float, out: Values) -> None:
    """Move `out` a `share` of the way to each value times its bin's gain."""
    bits = noisy.view(np.uint32)
    for i in range(out.size):
        wanted = noisy[i] * gains[(bits[i] >> _SHIFT) & (_BINS - 1)]
        out[i] = np.float32(1 - share) * out[i] + np.float32(share) * wanted
