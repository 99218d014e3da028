"""No compression."""

from flower_aircomp.codes.frame import Sums, Values
from flower_aircomp.compression.compression import Compression, Window


class NoCompression(Compression):
    """The update as it is."""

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
