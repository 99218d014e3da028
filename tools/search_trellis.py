"""Search the trellis code's polynomials, and print flower_aircomp/codes/kernels/polynomials.py.

For each base, memory and rate: rank candidates by a union bound on the symbol error rate, then run
the best few through the real decoder on the same noise, and keep the one with the fewest errors.
"""

import itertools
import math

import numpy as np
from scipy import optimize, sparse

from flower_aircomp.base.numerics.streams import generator, normal, stream_key
from flower_aircomp.codes.families.protected import BASES, STRIDES
from flower_aircomp.codes.kernels.convolutional import Convolutional

SEED = 0
CANDIDATES = 3200  # all of them, where there are no more than this
FINALISTS = 8
BLOCKS, LENGTH = 8192, 512
LONGEST_EVENT = 40

Polynomials = tuple[tuple[int, ...], tuple[int, ...]]


def union_bound(code: Convolutional, deviation: float) -> float:
    """The wrong inputs of all error events, each weighted by exp(-distance^2 / (8 deviation^2))."""
    states, base = code.following.shape
    lifts = np.arange(base)[:, None] + base * np.arange(-2, 2)
    closeness = np.exp(-(lifts**2) / (8 * deviation**2)).sum(axis=1)
    wrong = np.arange(base) != 0
    edges = (code.following.reshape(-1), np.repeat(np.arange(states), base))
    steps = []
    for phase in range(code.stride):
        weights = closeness * (closeness[code.parity] if phase == 0 else np.ones((states, 1)))
        weights[0, 0] = 0
        steps.append(
            [
                sparse.csr_array((w.reshape(-1), edges), shape=(states, states))
                for w in (weights, weights * wrong)
            ]
        )
    total = 0.0
    for first in range(code.stride):
        mass, errors = np.eye(1, states)[0], np.zeros(states)
        for step in range(first, first + LONGEST_EVENT):
            onward, erring = steps[step % code.stride]
            mass, errors = onward @ mass, onward @ errors + erring @ mass
            total += errors[0]
            mass[0] = errors[0] = 0
        total += errors.sum()  # events that never end, as in a catastrophic code
    return total / code.stride


def count_errors(code: Convolutional, deviation: float) -> int:
    """Decode noise alone: by linearity the errors are those of any sum of signals."""
    noise = normal(stream_key(SEED, "search"), 0, BLOCKS * code.uses(LENGTH), deviation)
    return int(np.count_nonzero(code.decode(noise.reshape(BLOCKS, -1), LENGTH)))


def search(base: int, memory: int, stride: int) -> Polynomials:
    """The best feedback and parity taps found."""
    every = [
        (numbers[:memory], numbers[memory:])
        for numbers in itertools.product(range(base), repeat=2 * memory + 1)
    ]
    order = generator(SEED, "candidates").permutation(len(every))[:CANDIDATES]
    chosen = [every[int(index)] for index in sorted(order)]
    codes = {(back, taps): Convolutional(base, back, taps, stride) for back, taps in chosen}

    def ranking(deviation: float) -> list[Polynomials]:
        return sorted(codes, key=lambda key: float(f"{union_bound(codes[key], deviation):.6g}"))

    leader = codes[ranking(0.22)[0]]
    deviation = optimize.brentq(lambda d: math.log(union_bound(leader, d) / 3e-3), 0.1, 0.6)
    return min(ranking(deviation)[:FINALISTS], key=lambda key: count_errors(codes[key], deviation))


def main() -> None:
    """Print the table as a module."""
    print('"""Feedback and parity taps by base, memory and rate, from tools/search_trellis.py."""')
    print("\nPOLYNOMIALS: dict[tuple[int, int, str], tuple[tuple[int, ...], tuple[int, ...]]] = {")
    for base, memory, rate in itertools.product(BASES, (1, 2, 3), STRIDES):
        print(f'    ({base}, {memory}, "{rate}"): {search(base, memory, STRIDES[rate])},')
    print("}")


if __name__ == "__main__":
    main()
