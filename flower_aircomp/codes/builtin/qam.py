"""Sums on a square grid."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from flower_aircomp import formulas
from flower_aircomp.base.specs import Integer
from flower_aircomp.codes.digital import DigitalCode
from flower_aircomp.codes.frame import Frame, Signal, Sums


class Qam(DigitalCode):
    """A level is a point of a square QAM grid, and a sum of points gives the sum of the levels.

    This is SumComp, the form that ChannelComp takes for a sum. With m = sqrt(levels), a value is
    rounded at random to a level, which takes two real channel uses under a peak power limit:

        level = a + m b,  with a and b from 0 to m - 1
        x = (2 a / (m - 1) - 1,  2 b / (m - 1) - 1)

    The receiver rounds the sum on each axis. The formulas for its error rate and MSE are exact.

    Parameters
    ----------
    levels : int, default 16
        The number of points, a square from 4 to 16,384.

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.codes import Frame, make_code
    >>> signal = make_code("qam").modulate(np.array([0, 7]), Frame(2))
    >>> signal.samples.tolist(), round(1 / signal.gain)
    ([-3, -3, 3, -1], 3)
    """

    name = "qam"

    levels: Integer = Field(16, ge=4, le=128**2)

    @field_validator("levels")
    @classmethod
    def _check_square(cls, levels: int) -> int:
        side = math.isqrt(levels)
        if side**2 != levels:
            raise ValueError(f"it should be a square, such as {side**2} or {(side + 1) ** 2}")
        return levels

    @property
    def side(self) -> int:
        """The points along each axis."""
        return math.isqrt(self.levels)

    @property
    def level_count(self) -> int:
        return self.levels

    def uses(self, count: int) -> int:
        return 2 * count

    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        rows, columns = np.divmod(levels, self.side)
        places = np.stack([columns, rows], axis=1).reshape(-1)
        return Signal((2 * places - (self.side - 1)).astype(np.int8), 1 / (self.side - 1))

    def lattice_view(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        return (samples.astype(np.float64) + len(frame.senders)) * ((self.side - 1) / 2)

    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        places = np.rint(self.lattice_view(samples, frame))
        return np.asarray(places[::2] + self.side * places[1::2])

    def error_rate(self, frame: Frame) -> float:
        # The two axes err as two digits of this base do, even where that is not odd.
        return formulas.balanced_error_rate(self.side, 2, frame.snr_db)

    def channel_mse(self, frame: Frame) -> float:
        variance = formulas.digit_variance(self.side, frame.snr_db)
        return variance * (1 + self.levels) * self.level_step**2

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        return (cls(levels=4**power) for power in range(1, 8))
