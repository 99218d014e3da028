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

    The digits are followed by the parities of a low-density code C over F_base, so that every
    signal, and every sum of signals, lies in the lattice

        C + base Z^n

    Each digit is in three checks with random factors. The graph follows from the base, the rate and
    the block's length alone, and will not change. A block holds about 8,192 digits, and a last,
    shorter one has a graph of its own length. So a value takes digits / rate real channel uses,
    under a peak power limit.

    The decoder is layered sum-product, with 16 blocks in vector lanes. A block whose checks do not
    come to hold has its digits rounded one by one, and counts in `aircomp-failed-blocks`. Short
    blocks need more SNR. Blocks four times as long, or uneven degrees, would each gain only 0.1 dB.

    Parameters
    ----------
    base, digits, levels, residual, clip, rounding, repeat
        As for `balanced` (the class `Balanced`), but the base is 3, 5 or 7.
    rate : {"1/2", "2/3"}, default "1/2"
        The code's rate: one parity symbol for each digit, or for every two.

    Examples
    --------
    >>> from flower_aircomp.codes import make_code
    >>> make_code("ldpc").uses(4810) / 4810
    4.0
    """

    name = "ldpc"

    @property
    def block(self) -> int:
        return _BLOCK_DIGITS // self.digits // 2 * 2

    def graph(self, digits: int) -> Graph:
        """Return the code C for a block of so many digits."""
        return draw_graph(self.base, digits, self.word_length(digits) - digits)

    def word_length(self, digits: int) -> int:
        parities = -(-digits // STRIDES[self.rate])  # rounded up
        return digits + parities

    def to_words(self, blocks: NDArray[np.int8]) -> NDArray[np.int8]:
        return self.graph(blocks.shape[1]).encode(blocks)

    def from_words(self, words: NDArray[np.float32], digits: int, frame: Frame) -> NDArray[Any]:
        variance = frame.noise_variance * self.top_digit**2
        sums, failed = decode_words(self.graph(digits), words, variance)
        frame.tell("failed-blocks", failed)
        return sums
