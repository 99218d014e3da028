"""Balanced digits protected by a convolutional code."""

import functools
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Integer
from flower_aircomp.codes.families.protected import STRIDES, Protected
from flower_aircomp.codes.frame import Frame
from flower_aircomp.codes.kernels.convolutional import Convolutional
from flower_aircomp.codes.kernels.polynomials import POLYNOMIALS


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

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        for code in super().candidates(uses, clients):
            yield from (code, code.model_copy(update={"memory": 3}))


@functools.cache
def _convolutional(base: int, memory: int, rate: str) -> Convolutional:
    return Convolutional(base, *POLYNOMIALS[base, memory, rate], STRIDES[rate])
