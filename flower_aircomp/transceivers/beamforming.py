"""The combiner under which the weakest client is as strong as it can be."""

import numpy as np

from flower_aircomp.base.numerics.kernels import inline, kernel
from flower_aircomp.base.numerics.streams import random_fraction
from flower_aircomp.channels.channel import Gains

_ROUGH_STEPS = 45
_FINE_STEPS = 200
_STEP = 2.0
_FEWEST_STARTS = 6
_MOST_STARTS = 200
_BUDGET = 2**15


def max_min_combiner(estimates: Gains) -> Gains:
    """Find each subcarrier's m of norm 1 that maximizes the least |m^H h|^2 that is not 0.

    The problem, that of Yang, Jiang, Shi and Ding, is not convex, so the search has many starts.
    """
    *draws, clients, subcarriers, antennas = estimates.shape
    out = np.ones((*draws, subcarriers, antennas), complex)
    if antennas > 1:
        starts = min(max(_BUDGET // (clients * subcarriers), _FEWEST_STARTS), _MOST_STARTS)
        by_subcarrier = np.ascontiguousarray(estimates.swapaxes(-3, -2)).reshape(
            -1, clients, antennas
        )
        _search(by_subcarrier, starts, out.reshape(-1, antennas))
    return out


@inline
def _dot(gain: Gains, combiner: Gains) -> complex:
    total = 0j
    for antenna in range(gain.size):
        total += gain[antenna].conjugate() * combiner[antenna]
    return total


@inline
def _climb(gains: Gains, combiner: Gains, squarings: int, pulls: Gains) -> float:
    """One step up a soft minimum of the |m^H h|^2. Returns their true minimum before the step.

    Each client pulls m towards its own gain, by (least / its power)^p for p = 2^`squarings`.
    """
    least = np.inf
    total = 0.0
    for client in range(len(gains)):
        arriving = _dot(gains[client], combiner)
        pulls[client] = arriving
        least = min(least, arriving.real**2 + arriving.imag**2)
    for client in range(len(gains)):
        inverse = 1 / (pulls[client].real ** 2 + pulls[client].imag ** 2 + 1e-300)
        weight = least * inverse
        for _ in range(squarings):
            weight *= weight
        pulls[client] *= weight * inverse
        total += weight * inverse * _dot(gains[client], gains[client]).real
    step = _STEP / (2**squarings + 1) / (total + 1e-300)
    for client in range(len(gains)):
        for antenna in range(combiner.size):
            combiner[antenna] += pulls[client] * step * gains[client, antenna]
    scale = _dot(combiner, combiner).real ** -0.5
    for antenna in range(combiner.size):
        combiner[antenna] *= scale
    return least


@kernel
def _search(by_subcarrier: Gains, starts: int, out: Gains) -> None:
    """Write each subcarrier's combiner to `out`.

    The soft minimum gets harder stage by stage, and only the best start goes through the last ones.
    """
    combiner = np.empty(by_subcarrier.shape[2], np.complex128)
    for subcarrier, everyone in enumerate(by_subcarrier):
        gains = everyone[(everyone != 0).sum(axis=1) > 0]
        chosen = out[subcarrier]
        pulls = np.empty(len(gains), np.complex128)
        best = -1.0
        for start in range(starts):
            for antenna in range(combiner.size):
                turn = random_fraction(np.uint64(start), np.uint32(antenna))
                combiner[antenna] = np.exp(2j * np.pi * turn) / np.sqrt(combiner.size)
            for step in range(_ROUGH_STEPS):
                least = _climb(gains, combiner, 3 * step // _ROUGH_STEPS, pulls)
            if least > best:
                best = least
                chosen[:] = combiner
        for step in range(_FINE_STEPS):
            _climb(gains, chosen, 3 + 4 * step // _FINE_STEPS, pulls)
