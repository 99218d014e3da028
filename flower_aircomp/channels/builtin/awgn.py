"""Noise alone."""

from flower_aircomp.channels.fading import Fading


class Awgn(Fading):
    """Additive white Gaussian noise: the gain is 1."""

    name = "awgn"

    @property
    def scattered(self) -> float:
        return 0.0
