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


def crowd(updates: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """The same for rows of updates under Rayleigh fading and inversion, and the total MSE."""
    heard = updates[rng.exponential(size=len(updates)) >= 0.1]
    peak = np.abs(heard).max()
    places = (heard / peak + 1) * 12 + rng.random(heard.shape, np.float32)
    levels = np.minimum(np.floor(places), 24).astype(np.int8)
    total = np.stack([(digits - 2).sum(axis=0) for digits in np.divmod(levels, 5)], axis=1)
    noise = rng.normal(scale=2 * 10 ** (-15 / 20), size=total.shape)
    mean = np.rint(total + noise) @ [5, 1] * (peak / 12 / len(heard))
    return mean, float(np.square(mean - updates.mean(axis=0)).mean())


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


@numba.njit  # type: ignore[untyped-decorator]
def _convolved(left: Array, right: Array, out: Array, field: Any) -> None:
    base = len(field)
    for total in range(base):
        chance = np.float32(0)
        for first in range(base):
            chance += left[first] * right[(total + base - first) % base]
        out[total] = chance


@numba.njit(error_model="numpy")  # type: ignore[untyped-decorator]
def sum_product(
    word: Array, variance: float, starts: Array, symbols: Array, factors: Array, field: Any
) -> Array:
    """The residues of one block, by layered sum-product that stops when all checks hold."""
    base, most = len(field), np.diff(starts).max()
    beliefs, messages = np.empty((word.size, base), "f4"), np.ones((symbols.size, base), "f4")
    for symbol in range(word.size):
        for residue in range(base):
            gap = word[symbol] - residue
            gap -= base * np.rint(gap / base)
            beliefs[symbol, residue] = max(np.exp(-gap * gap / (2 * variance)), 1e-9)
    told, terms, before, after = np.empty((4, most, base), "f4")
    implied, residues = np.empty(base, "f4"), np.empty(word.size, np.int64)
    for _ in range(200):
        for symbol in range(word.size):
            residues[symbol] = 0
            for residue in range(1, base):
                if beliefs[symbol, residue] > beliefs[symbol, residues[symbol]]:
                    residues[symbol] = residue
        broken = 0
        for check in range(starts.size - 1):
            total = 0
            for edge in range(starts[check], starts[check + 1]):
                total += factors[edge] * residues[symbols[edge]]
            broken += total % base != 0
        if not broken:
            break
        for check in range(starts.size - 1):
            first, degree = starts[check], starts[check + 1] - starts[check]
            for i in range(degree):
                mass = np.float32(0)
                for residue in range(base):
                    told[i, residue] = (
                        beliefs[symbols[first + i], residue] / messages[first + i, residue]
                    )
                    mass += told[i, residue]
                scale = np.float32(1) / mass
                for residue in range(base):
                    told[i, residue] *= scale
                    terms[i, factors[first + i] * residue % base] = told[i, residue] + np.float32(
                        1e-6
                    )
            for residue in range(base):
                before[0, residue], after[degree - 1, residue] = (
                    terms[0, residue],
                    terms[degree - 1, residue],
                )
            for i in range(1, degree - 1):
                _convolved(before[i - 1], terms[i], before[i], field)
                _convolved(after[degree - i], terms[degree - 1 - i], after[degree - 1 - i], field)
            for i in range(degree):
                others = after[1] if i == 0 else before[degree - 2]
                if 0 < i < degree - 1:
                    _convolved(before[i - 1], after[i + 1], others := implied, field)
                for residue in range(base):
                    message = others[(base - factors[first + i]) * residue % base]
                    messages[first + i, residue] = message
                    beliefs[symbols[first + i], residue] = message * told[i, residue]
    return residues
