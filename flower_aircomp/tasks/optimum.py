"""The optimum of a linear regression, from a direct solve in float64."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_FEATURES = 4096
"""The solve holds a matrix of their square."""
_BLOCK_ROWS = 4096
# Float32 features that depend on each other leave eigenvalues of about 1e-14.
_SMALLEST_EIGENVALUE = 1e-12


class Optimum:
    """The x* that minimizes f(x) = mean((A x - y)^2) / 2 + weight_decay |x|^2 / 2.

    >>> optimum = Optimum(np.eye(2), np.array([2, 4]), intercept=False)
    >>> optimum.gap(np.zeros(2)), optimum.gap(np.array([1, 2]))
    (1.0, 0.25)
    """

    def __init__(
        self, samples: NDArray[Any], targets: NDArray[Any], intercept: bool, weight_decay: float = 0
    ) -> None:
        samples = samples.reshape(len(samples), -1)
        size = samples.shape[1] + intercept
        self.hessian = weight_decay * np.eye(size)
        pull = np.zeros(size)
        for start in range(0, len(samples), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            block = np.ones((len(samples[rows]), size))
            block[:, : samples.shape[1]] = samples[rows]
            self.hessian += block.T @ block / len(samples)
            pull += block.T @ targets[rows] / len(samples)
        # Features may be in any units, so each is brought to one scale for the solve.
        scales = np.sqrt(self.hessian.diagonal())
        scales[scales == 0] = 1
        scaled = self.hessian / np.outer(scales, scales)
        self.solution = np.linalg.lstsq(scaled, pull / scales, _SMALLEST_EIGENVALUE)[0] / scales
        self._first_excess = self._excess(np.zeros(size)) or 1.0

    def gap(self, coefficients: NDArray[Any]) -> float:
        """(f(x) - f*) / (f(0) - f*). The intercept is the last coefficient."""
        return self._excess(coefficients) / self._first_excess

    def _excess(self, coefficients: NDArray[Any]) -> float:
        """f(x) - f*, from the distance: the difference of two losses would lose its digits."""
        distance = coefficients - self.solution
        return abs(float(distance @ self.hessian @ distance)) / 2
