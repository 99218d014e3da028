"""No compression."""

from flower_aircomp.codes.frame import Sums, Values
from flower_aircomp.compression.compression import Compression, Window


class NoCompression(Compression):
    """The update as it is.

    Each tensor keeps a range of its own.

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.compression import Window, make_compression
    >>> make_compression("none").compress(np.float32([1, 2]), Window(2)).tolist()
    [1.0, 2.0]
    """

    name = "none"
    transparent = True

    def sent(self, count: int) -> int:
        return count

    def compress(self, values: Values, window: Window) -> Values:
        return values

    def expand(self, mean: Values, window: Window) -> Values:
        return mean

    def pull_back(self, sent: Sums, window: Window) -> Sums:
        return sent
