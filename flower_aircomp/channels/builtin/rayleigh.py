"""Rayleigh fading."""

from flower_aircomp.channels.fading import Fading


class Rayleigh(Fading):
    """Block fading with no line of sight: the gain is CN(0, 1)."""

    name = "rayleigh"

    @property
    def scattered(self) -> float:
        return 1.0
