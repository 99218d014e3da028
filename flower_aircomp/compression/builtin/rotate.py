"""A random rotation."""

import math
from collections.abc import Iterator

import numpy as np

from flower_aircomp.codes.frame import Sums, Values
from flower_aircomp.compression.compression import Compression, Window
from flower_aircomp.compression.kernels.hadamard import BLOCK, Projection, block_for


class Rotate(Compression):
    """Spreads an update's peaks over all its values, so that it is louder under a peak limit.

    Blocks of 4,096 values get random signs and a Hadamard transform, and a range each. What is
    left at the end is padded to a power of two.

    >>> np.abs(Rotate().compress(np.float32([0, 2, 0, 0]), Window(4))).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """

    name = "rotate"
    spreads = True
    window_size = 64 * BLOCK

    def kept(self, block: int) -> int:
        """How many of a block's rotated values are sent."""
        return block

    def _parts(self, count: int) -> Iterator[tuple[slice, slice, int]]:
        """The whole blocks, and then the rest: their values, those sent, and a block's size."""
        whole, sent = count - count % BLOCK, count // BLOCK * self.kept(BLOCK)
        if whole:
            yield slice(0, whole), slice(0, sent), BLOCK
        if count > whole:
            block = block_for(count - whole)
            yield slice(whole, count), slice(sent, sent + self.kept(block)), block

    def _map(self, window: Window, span: slice, block: int) -> Projection:
        return Projection.drawn(block, self.kept(block), window, f"rotation {span.start}")

    def sent(self, count: int) -> int:
        return max((sent.stop for _, sent, _ in self._parts(count)), default=0)

    def cuts(self, count: int) -> list[int]:
        return list(range(0, self.sent(count), self.kept(BLOCK)))

    def compress(self, values: Values, window: Window) -> Values:
        parts = self._parts(window.count)
        return _joined(
            [self._map(window, own, block).apply(values[own]) for own, _, block in parts]
        )

    def expand(self, mean: Values, window: Window) -> Values:
        return _joined(
            [
                self._map(window, own, block).transpose(
                    mean[sent], own.stop - own.start, block / self.kept(block)
                )
                for own, sent, block in self._parts(window.count)
            ]
        )

    def pull_back(self, sent: Sums, window: Window) -> Sums:
        out = np.empty(window.count)
        for span, part, block in self._parts(window.count):
            self._map(window, span, block).transpose_into(sent[part], out[span])
        return out

    def recover(self, mean: Values, window: Window) -> tuple[Values, float]:
        """With a share s kept, the error is 1/s - 1 times the mean's energy, of which s came."""
        squares = 0.0
        for own, sent, block in self._parts(window.count):
            if (share := self.kept(block) / block) < 1:
                size = own.stop - own.start
                unpadded = size / (math.ceil(size / block) * block)
                energy = float(np.square(mean[sent], dtype=np.float64).sum()) / share
                squares += (1 / share - 1) * energy * unpadded
        return self.expand(mean, window), squares


def _joined(parts: list[Values]) -> Values:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
