"""The combiner, a surface's phases and the clients, searched together.

A client's cost is the mean over the subcarriers of |m|^2 / |m^H h|^2. Adam descends a soft maximum
of the costs, from many starts. Under a target, the costliest client leaves until all meet it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.channels.channel import Gains, Paths

Reals = NDArray[np.float64]
_STEPS = 120
_STEPS_AFTER_A_DROP = 25
_LAST_STEPS = 250
_FEWEST_STARTS = 3
_MOST_STARTS = 40
_BUDGET = 2**16


class Steering(NamedTuple):
    """A combiner of norm 1 on each subcarrier, and the phases of a surface's elements."""

    combiner: Gains
    phases: Any


def search(paths: Paths, most_cost: float = np.inf) -> Steering:
    """Find the combiner and phases under which the most clients keep to `most_cost`.

    Among equals, it takes those under which the costliest of these clients costs least.
    """
    direct = paths.direct
    reflected = paths.reflected
    if reflected is None:
        reflected = np.empty((*direct.shape, 0), complex)
    _, subcarriers, antennas, elements = reflected.shape
    starts = min(max(_BUDGET // (direct.size + reflected.size), _FEWEST_STARTS), _MOST_STARTS)
    point = _search(np.array(direct, order="C"), np.array(reflected, order="C"), most_cost, starts)
    combiner = point[elements:].copy().view(complex).reshape(subcarriers, antennas)
    combiner /= np.linalg.norm(combiner, axis=1, keepdims=True)
    return Steering(combiner, np.exp(1j * point[:elements]) if elements else 1)


@kernel
def _costs(
    direct: Gains, reflected: Gains, point: Reals, active: Any, sharpness: float, slope: Reals
) -> Reals:
    """Return each client's cost at `point`, which holds the angles and then the combiner's parts.

    `slope` becomes the direction in which the soft maximum over the `active` clients falls.
    """
    clients, subcarriers, antennas, elements = reflected.shape
    phases = np.exp(1j * point[:elements])
    gains = direct.copy()
    combiner = (point[elements::2] + 1j * point[elements + 1 :: 2]).reshape(subcarriers, antennas)
    norms = (combiner.real**2 + combiner.imag**2).sum(axis=1)
    arriving = np.zeros((clients, subcarriers), np.complex128)
    costs = np.zeros(clients)
    for k in range(clients):
        for s in range(subcarriers):
            for a in range(antennas):
                total = direct[k, s, a]
                for e in range(elements):
                    total += reflected[k, s, a, e] * phases[e]
                gains[k, s, a] = total
                arriving[k, s] += combiner[s, a].conjugate() * total
            costs[k] += (
                norms[s]
                / (arriving[k, s].real ** 2 + arriving[k, s].imag ** 2 + 1e-200)
                / subcarriers
            )
    highest = (costs * active).max()
    pulls = np.zeros(elements, np.complex128)
    slope[:] = 0
    for k in range(clients):
        weight = (costs[k] / highest) ** sharpness if active[k] else 0.0
        for s in range(subcarriers if weight > 1e-6 else 0):
            inverse = 1 / (arriving[k, s].real ** 2 + arriving[k, s].imag ** 2 + 1e-200)
            share = weight * norms[s] * inverse / costs[k]
            back = share * arriving[k, s].conjugate() * inverse
            for a in range(antennas):
                pull = back * gains[k, s, a] - share / norms[s] * combiner[s, a]
                slope[elements + 2 * (s * antennas + a)] += pull.real
                slope[elements + 2 * (s * antennas + a) + 1] += pull.imag
                through = back * combiner[s, a].conjugate()
                for e in range(elements):
                    pulls[e] += through * reflected[k, s, a, e]
    for e in range(elements):
        slope[e] = -(pulls[e] * phases[e]).imag
    return costs


@kernel
def _descend(
    direct: Gains,
    reflected: Gains,
    point: Reals,
    active: Any,
    steps: int,
    rate: float,
    sharpness: float,
) -> Reals:
    """Move `point` by Adam, and return the costs there.

    Over the steps, the rate falls tenfold and the sharpness grows tenfold.
    """
    slope = np.zeros(point.size)
    mean = np.zeros(point.size)
    square = np.zeros(point.size)
    for step in range(steps):
        growth = 10 ** (step / steps)
        _costs(direct, reflected, point, active, sharpness * growth, slope)
        size = rate / growth * np.sqrt(1 - 0.95 ** (step + 1)) / (1 - 0.8 ** (step + 1))
        for i in range(point.size):
            mean[i] += 0.2 * (slope[i] - mean[i])
            square[i] += 0.05 * (slope[i] ** 2 - square[i])
            point[i] += size * mean[i] / (np.sqrt(square[i]) + 1e-9)
    return _costs(direct, reflected, point, active, sharpness, slope)


def _search(direct: Gains, reflected: Gains, most_cost: float, starts: int) -> Reals:
    _, subcarriers, antennas, elements = reflected.shape
    reach = np.abs(direct) + np.abs(reflected).sum(axis=3)
    with np.errstate(divide="ignore"):  # no combiner and no phases can bring a cost under this
        least = (1 / (reach**2).sum(axis=2)).mean(axis=1)
    possible = (least <= most_cost) & (least < np.inf)
    outcomes = []
    points = generator(0, "starts").uniform(-1, 1, (starts, elements + 2 * subcarriers * antennas))
    points[:, :elements] *= np.pi
    if not possible.any():
        return np.asarray(points[0])
    for start, point in enumerate(points):
        # Every second start drops clients at once, since the best for all may be poor for most.
        active = possible.copy()
        steps = _STEPS if start % 2 or most_cost == np.inf else 1
        costs = _descend(direct, reflected, point, active, steps, 0.4, 1.5)
        while costs[active].max() > most_cost and active.sum() > 1:
            active[(costs * active).argmax()] = False
            costs = _descend(direct, reflected, point, active, _STEPS_AFTER_A_DROP, 0.1, 3.0)
        meeting = possible & (costs <= most_cost)
        active |= meeting
        outcomes.append((-meeting.sum(), costs[active].max(), start, active))
    _, highest, start, active = min(outcomes)
    point = points[start].copy()
    _descend(direct, reflected, point, active, _LAST_STEPS, 0.05, 10.0)
    costs = _descend(direct, reflected, point, active, _LAST_STEPS, 0.005, 100.0)
    return np.asarray(point if costs[active].max() < highest else points[start])
