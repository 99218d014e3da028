"""Balanced digits protected by a convolutional code."""

import functools
import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.numerics.streams import normal, stream_key
from flower_aircomp.base.specs import Integer
from flower_aircomp.codes.families.protected import STRIDES, Protected
from flower_aircomp.codes.frame import Frame
from flower_aircomp.codes.kernels.convolutional import Convolutional
from flower_aircomp.codes.kernels.polynomials import POLYNOMIALS

_TRIED_BLOCKS = 512


class Trellis(Protected):
    """Balanced digits under a convolutional code, decoded to the closest lattice point.

    The digits u are sent as they are, followed by the parities of a recursive convolutional code
    over F_base, centred and scaled like digits. With memory 2, and modulo the base:

        w[t]      = u[t] + a w[t-1] + b w[t-2]
        parity[t] = c w[t] + d w[t-1] + e w[t-2]

    The coefficients come from the seeded search in `tools/search_trellis.py`. A block of 256 values
    ends with `memory` steps that return the state to zero. So a value takes a little more than
    digits / rate real channel uses, under a peak power limit.

    Viterbi's algorithm, on distances modulo the base, gives each position's residue. The nearest
    integer with that residue is the digit sum.

    Parameters
    ----------
    base, digits, levels, residual, clip, rounding, repeat
        As for `balanced` (the class `Balanced`), but the base is 3, 5 or 7.
    rate : {"1/2", "2/3"}, default "1/2"
        The code's rate: one parity symbol for each digit, or for every two.
    memory : int, default 2
        The encoder's memory, from 1 to 3. The decoder has base^memory states.

    Examples
    --------
    >>> from flower_aircomp.codes import make_code
    >>> make_code("trellis").uses(256) / 256
    4.015625
    """

    name = "trellis"

    memory: Integer = Field(2, ge=1, le=3)

    @property
    def block(self) -> int:
        return 256

    @property
    def convolutional(self) -> Convolutional:
        """The code C."""
        return _convolutional(self.base, self.memory, self.rate)

    def word_length(self, digits: int) -> int:
        return self.convolutional.uses(digits)

    def to_words(self, blocks: NDArray[np.int8]) -> NDArray[np.int8]:
        return self.convolutional.encode(blocks)

    def from_words(self, words: NDArray[np.float32], digits: int, frame: Frame) -> NDArray[Any]:
        return self.convolutional.decode(words, digits)

    def unnoticed_error_rate(self, frame: Frame) -> float:
        """Measure the error rate: the decoder reports no failure, and no formula is known."""
        floor = super().unnoticed_error_rate(frame)
        if frame.snr_db == math.inf:
            return floor
        snr_db = math.floor(2 * frame.snr_db) / 2  # in steps, so that the cache can answer
        return max(floor, _measured_error_rate(self, snr_db))

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        for code in super().candidates(uses, clients):
            yield code
            yield code.model_copy(update={"memory": 3})


@functools.lru_cache(maxsize=256)
def _measured_error_rate(code: Trellis, snr_db: float) -> float:
    """Decode noise alone, since the errors are the same for any sum of signals."""
    frame = Frame(_TRIED_BLOCKS * code.block, senders=(), snr_db=snr_db)
    deviation = math.sqrt(frame.noise_variance)
    noise = normal(
        stream_key(0, "trellis errors"), 0, code.symbols(frame.count) * code.repeat, deviation
    )
    return np.count_nonzero(code.demodulate(noise, frame)) / frame.count


@functools.cache
def _convolutional(base: int, memory: int, rate: str) -> Convolutional:
    feedback, taps = POLYNOMIALS[base, memory, rate]
    return Convolutional(base, feedback, taps, STRIDES[rate])
