"""A random rotation."""

import math
from collections.abc import Iterator

import numpy as np

from flower_aircomp.codes.frame import Sums, Values
from flower_aircomp.compression.compression import Compression, Window
from flower_aircomp.compression.kernels.hadamard import BLOCK, Projection, block_for


class Rotate(Compression):
    """Spreads an update's peaks over all its values, which allows more power under a peak limit.

    Each block u of n = 4,096 values gets random signs D, fresh in each round, and the Hadamard
    transform H:

        sent = H D u / sqrt(n)

    What is left at the end is padded to a power of two, and the padding is sent too. Each block
    has its own range, or in a larger model each of 256 runs of blocks.

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.compression import Window, make_compression
    >>> sent = make_compression("rotate").compress(np.float32([0, 2, 0, 0]), Window(4))
    >>> np.abs(sent).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """

    name = "rotate"
    spreads = True
    window_size = 64 * BLOCK

    def kept(self, block: int) -> int:
        """Return how many of a block's rotated values are sent."""
        return block

    def _parts(self, count: int) -> Iterator[tuple[slice, slice, int]]:
        """Yield (span of values, span of those sent, block size): whole blocks, then the rest."""
        whole = count - count % BLOCK
        sent = count // BLOCK * self.kept(BLOCK)
        if whole:
            yield slice(0, whole), slice(0, sent), BLOCK
        if count > whole:
            block = block_for(count - whole)
            yield slice(whole, count), slice(sent, sent + self.kept(block)), block

    def _projection(self, window: Window, span: slice, block: int) -> Projection:
        return Projection.drawn(block, self.kept(block), window, f"rotation {span.start}")

    def sent(self, count: int) -> int:
        return max((sent.stop for _, sent, _ in self._parts(count)), default=0)

    def cuts(self, count: int) -> list[int]:
        return list(range(0, self.sent(count), self.kept(BLOCK)))

    def compress(self, values: Values, window: Window) -> Values:
        parts = []
        for span, _, block in self._parts(window.count):
            projection = self._projection(window, span, block)
            parts.append(projection.apply(values[span]))
        return _joined(parts)

    def expand(self, mean: Values, window: Window) -> Values:
        parts = []
        for span, sent, block in self._parts(window.count):
            projection = self._projection(window, span, block)
            inverse_share = block / self.kept(block)
            parts.append(projection.transpose(mean[sent], span.stop - span.start, inverse_share))
        return _joined(parts)

    def pull_back(self, sent: Sums, window: Window) -> Sums:
        out = np.empty(window.count)
        for span, part, block in self._parts(window.count):
            self._projection(window, span, block).transpose_into(sent[part], out[span])
        return out

    def recover(self, mean: Values, window: Window) -> tuple[Values, float]:
        """Expand the mean, and estimate its sum of squared errors.

        With a share s kept, that is 1/s - 1 times the mean's energy, of which the share s arrived.
        """
        squares = 0.0
        for span, sent, block in self._parts(window.count):
            share = self.kept(block) / block
            if share < 1:
                size = span.stop - span.start
                unpadded = size / (math.ceil(size / block) * block)
                energy = float(np.square(mean[sent], dtype=np.float64).sum()) / share
                squares += (1 / share - 1) * energy * unpadded
        return self.expand(mean, window), squares


def _joined(parts: list[Values]) -> Values:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
