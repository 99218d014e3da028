"""NumPy's generators for many keys at once.

To hash a key into a generator's state takes NumPy ten times as long as to make the generator. So
that hash, of its `SeedSequence`, is computed here for all keys in one kernel. NumPy keeps it fixed.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import inline, kernel

_WORD = 0xFFFFFFFF
_POOL_WORDS = 4


def generators_of(keys: NDArray[np.uint64]) -> Iterator[np.random.Generator]:
    """For each key, a generator that draws what `np.random.default_rng(key)` does.

    >>> (rng,) = generators_of(np.array([7], np.uint64))
    >>> rng.random() == np.random.default_rng(7).random()
    True
    """
    states = _States(_hash_keys(keys.view(np.int64)).view(np.uint64))
    for _ in range(len(keys)):
        yield np.random.Generator(np.random.PCG64(states))  # type: ignore[arg-type]


class _States(ISeedSequence):
    """Gives each generator that asks the next row of `words`."""

    def __init__(self, words: NDArray[np.uint64]) -> None:
        self._rows = iter(words)

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> Any:
        return next(self._rows)


@inline
def _scrambled(word: int, multiplier: int, step: int) -> tuple[int, int]:
    """The word's hash, and the multiplier for the next word."""
    following = multiplier * step & _WORD
    product = (word ^ multiplier) * following & _WORD
    return product ^ (product >> 16), following


@kernel
def _hash_keys(keys: NDArray[np.int64]) -> NDArray[np.uint32]:
    states = np.empty((keys.size, 2 * _POOL_WORDS), np.uint32)
    pool = np.empty(_POOL_WORDS, np.int64)
    for row in range(keys.size):
        pool[:] = 0
        pool[0] = keys[row] & _WORD
        pool[1] = (keys[row] >> 32) & _WORD
        multiplier = 0x43B0D7E5
        for place in range(_POOL_WORDS):
            pool[place], multiplier = _scrambled(pool[place], multiplier, 0x931E8875)
        for source in range(_POOL_WORDS):
            for target in range(_POOL_WORDS):
                if source != target:
                    word, multiplier = _scrambled(pool[source], multiplier, 0x931E8875)
                    mixed = (0xCA01F9DD * pool[target] - 0x4973F715 * word) & _WORD
                    pool[target] = mixed ^ (mixed >> 16)
        multiplier = 0x8B51F9DD
        for place in range(2 * _POOL_WORDS):
            word, multiplier = _scrambled(pool[place % _POOL_WORDS], multiplier, 0x58F38DED)
            states[row, place] = word
    return states
