"""A random share of the rotated update."""

import math

from pydantic import Field

from flower_aircomp.base.specs import Real
from flower_aircomp.compression.builtin.rotate import Rotate


class Random(Rotate):
    """All clients send the same share `keep` of their rotated values, a fresh one each round.

    The rotation is that of `rotate`. The receiver divides by the share s that was sent, so the
    mean is unbiased. Without noise:

        MSE = (1/s - 1) * the mean update's mean square

    Parameters
    ----------
    keep : float, default 0.03
        The share s, above 0 and up to 1. It is rounded up to whole values in each block.

    Examples
    --------
    >>> from flower_aircomp.compression import make_compression
    >>> make_compression("random:keep=0.03").sent(4096)
    123
    """

    name = "random"

    keep: Real = Field(0.03, gt=0, le=1)

    def kept(self, block: int) -> int:
        return math.ceil(self.keep * block)
