"""A random share of the rotated update."""

import math

from pydantic import Field

from flower_aircomp.base.specs import Real
from flower_aircomp.compression.builtin.rotate import Rotate


class Random(Rotate):
    """All clients send the same share `keep` of their rotated values, a fresh one each round.

    The receiver divides by that share, so the mean is unbiased.

    >>> Random(keep=0.03).sent(4096)
    123
    """

    name = "random"

    keep: Real = Field(0.03, gt=0, le=1)

    def kept(self, block: int) -> int:
        return math.ceil(self.keep * block)
