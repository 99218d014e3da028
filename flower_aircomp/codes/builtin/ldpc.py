"""Balanced digits protected by a low-density parity-check code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.families.protected import STRIDES, Protected
from flower_aircomp.codes.frame import Frame
from flower_aircomp.codes.kernels.accumulate import Graph, draw_graph
from flower_aircomp.codes.kernels.sum_product import decode_words

_BLOCK_DIGITS = 8192


class Ldpc(Protected):
    """Balanced digits under a repeat-accumulate code, about 1 dB from the limit.

    A last, shorter block has a graph of its own length.

    >>> Ldpc().uses(4810) / 4810
    4.0
    """

    name = "ldpc"

    @property
    def block(self) -> int:
        return _BLOCK_DIGITS // self.digits // 2 * 2

    def graph(self, digits: int) -> Graph:
        """The code C for a block of so many digits."""
        return draw_graph(self.base, digits, self.word_length(digits) - digits)

    def word_length(self, digits: int) -> int:
        return digits + -(-digits // STRIDES[self.rate])

    def to_words(self, blocks: NDArray[np.int8]) -> NDArray[np.int8]:
        return self.graph(blocks.shape[1]).encode(blocks)

    def from_words(self, words: NDArray[np.float32], digits: int, frame: Frame) -> NDArray[Any]:
        variance = frame.noise_variance * self.top_digit**2
        sums, failed = decode_words(self.graph(digits), words, variance)
        frame.tell("failed-blocks", failed)
        return sums
