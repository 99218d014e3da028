"""The same work as the kernels', written plainly."""

from typing import Any

import numba
import numpy as np

from flower_aircomp.lattices.construction_a import ConstructionA

Array = Any


def quantize(values: Array, rng: np.random.Generator) -> Array:
    """To 25 levels."""
    return np.minimum(np.floor((values + 1) * 12 + rng.random(values.size)), 24).astype(np.int64)


def balanced(values: Array, rng: np.random.Generator) -> Array:
    """Two digits of base 5."""
    return (np.stack(np.divmod(quantize(values, rng), 5)[::-1], axis=1) - 2).astype(np.int8)


def whole_way(updates: list[Array], rng: np.random.Generator) -> Array:
    """The mean of equal weights through the balanced code at 25 dB."""
    peak = max(np.abs(update).max() for update in updates)
    total: Array = sum(balanced(update / peak, rng) / 2 for update in updates)
    digits = np.rint(2 * (total + rng.normal(scale=10 ** (-25 / 20), size=total.shape)))
    return digits @ [5, 1] * (peak / 12 / len(updates))


def _modulo_hexagonal(points: Array, basis: Array) -> Array:
    """The hexagonal lattice is a rectangular one and a shifted copy of it."""
    cell = np.array([basis[0, 0], 2 * basis[1, 1]])
    one, other = (p - np.rint(p / cell) * cell for p in (points, points - basis[1]))
    return np.where(((one**2).sum(axis=1) < (other**2).sum(axis=1))[:, None], one, other)


def dither(count: int, code: ConstructionA, rng: np.random.Generator) -> Array:
    """Uniform over the fundamental parallelogram, which serves as well as the Voronoi cell."""
    return rng.random((count, 2)) @ code.shaping.basis


def nested(values: Array, code: ConstructionA, rng: np.random.Generator) -> Array:
    """Quantize, encode, subtract the dither, and reduce."""
    words = quantize(values, rng)[:, None] * code.generator % code.prime / code.prime
    points = words @ code.shaping.basis - dither(values.size, code, rng)
    return _modulo_hexagonal(points, code.shaping.basis).astype(np.float32)


@numba.njit  # type: ignore[untyped-decorator]
def viterbi(received: Array, following: Array, parity: Array, places: Array, length: int) -> Array:
    """One block after another."""
    states, base = following.shape
    out = np.empty((len(received), length), np.float32)
    sources = np.empty((places.size, states), np.int32)
    inputs = np.empty((places.size, states), np.int8)
    costs, paths, best = np.empty((2, base)), np.empty(states), np.empty(states)
    for block in range(len(received)):
        paths[:], paths[0] = np.inf, 0
        for step in range(places.size):
            for residue in range(base):
                gap = received[block, step] - residue
                costs[0, residue] = (gap - base * np.rint(gap / base)) ** 2
                gap = received[block, places[step]] - residue
                costs[1, residue] = (gap - base * np.rint(gap / base)) ** 2
            best[:] = np.inf
            for state in range(states):
                for symbol in range(base):
                    cost = paths[state] + costs[0, symbol] + costs[1, parity[state, symbol]]
                    target = following[state, symbol]
                    if cost < best[target]:
                        best[target], sources[step, target] = cost, state
                        inputs[step, target] = symbol
            paths, best = best, paths
        state = 0
        for step in range(places.size - 1, -1, -1):
            symbol, state = inputs[step, state], sources[step, state]
            if step < length:
                out[block, step] = symbol + base * np.rint((received[block, step] - symbol) / base)
    return out
