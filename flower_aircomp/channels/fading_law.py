"""The distribution of a client's power gain, for transceivers that work from statistics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_NODES = 2000


@dataclass(frozen=True, eq=False)
class FadingLaw:
    """The values that a power gain takes, over its mean, and the probability of each."""

    powers: NDArray[np.float64]
    probabilities: NDArray[np.float64]

    def mean_of(self, values: NDArray[Any]) -> Any:
        """Return the expectation of `values`, whose last axis runs over the `powers`."""
        return values @ self.probabilities


def rice_law(scattered: float) -> FadingLaw:
    """Return the law of Rice fading in which this share of the power fades.

    >>> law = rice_law(1.0)
    >>> round(float(law.mean_of(law.powers**0.5)) ** 2 / math.pi, 6)
    0.25
    """
    if not scattered:
        return FadingLaw(np.ones(1), np.ones(1))
    from scipy import special

    # Amplitudes are in units of the scatter's deviation, and evenly spaced in their logarithm.
    direct = math.sqrt((1 - scattered) / scattered)
    roots = np.geomspace(max(direct - 7, 1e-8), direct + 7, _NODES)
    density = roots**2 * np.exp(-((roots - direct) ** 2)) * special.i0e(2 * roots * direct)
    return FadingLaw(scattered * roots**2, density / density.sum())


def sampled_law(gains_by_client: Sequence[Any]) -> FadingLaw:
    """Return the law that some fades of each client show, each over that client's own mean."""
    powers = [np.abs(np.ravel(gains)) ** 2 for gains in gains_by_client]
    relative = [own / own.mean() for own in powers if own.any()] or [np.ones(1)]
    pooled = np.sort(np.concatenate(relative))
    bins = np.array_split(pooled, min(_NODES, pooled.size))
    sizes = np.array([len(members) for members in bins])
    return FadingLaw(np.array([members.mean() for members in bins]), sizes / pooled.size)
