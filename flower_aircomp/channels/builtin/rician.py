"""Rician fading."""

import math

from pydantic import Field

from flower_aircomp.base.specs import Decibels
from flower_aircomp.channels.fading import Fading


class Rician(Fading):
    """Block fading with a line of sight `k-db` above the scattered power."""

    name = "rician"

    k_db: Decibels = Field(10.0, ge=-60, le=60)

    @property
    def scattered(self) -> float:
        return 1 / (1 + math.pow(10, self.k_db / 10))
