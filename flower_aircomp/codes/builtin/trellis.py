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

    >>> Trellis().uses(256) / 256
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
        """Viterbi's decoder tells of no failure, and no formula is known, so this is measured."""
        floor = super().unnoticed_error_rate(frame)
        if frame.snr_db == math.inf:
            return floor
        return max(floor, _measured_error_rate(self, math.floor(2 * frame.snr_db) / 2))

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        for code in super().candidates(uses, clients):
            yield from (code, code.model_copy(update={"memory": 3}))


@functools.lru_cache(maxsize=256)
def _measured_error_rate(code: Trellis, snr_db: float) -> float:
    """Decode noise alone, since the errors are the same for any sum of signals."""
    frame = Frame(_TRIED_BLOCKS * code.block, senders=(), snr_db=snr_db)
    deviation = math.sqrt(frame.noise_variance)
    noise = normal(stream_key(0, "trellis errors"), 0, code.symbols(frame.count), deviation)
    return np.count_nonzero(code.demodulate(noise, frame)) / frame.count


@functools.cache
def _convolutional(base: int, memory: int, rate: str) -> Convolutional:
    return Convolutional(base, *POLYNOMIALS[base, memory, rate], STRIDES[rate])
