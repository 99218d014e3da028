"""Uncoded transmission."""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Integer
from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values


class Analog(Code):
    """The values themselves, each sent `repeat` times; the receiver averages the copies.

    With `power=peak` the largest value is sent at full power. With `power=average` the client of
    the largest mean square is, which is far louder when a few values stand out.

    >>> Analog(repeat=2).encode(np.float32([0.5, -1]), Frame(2)).samples.tolist()
    [0.5, 0.5, -1.0, -1.0]
    """

    name = "analog"

    repeat: Integer = Field(1, ge=1, le=4096)
    power: Literal["peak", "average"] = "peak"

    @property
    def peak_limited(self) -> bool:
        return self.power == "peak"

    @property
    def unit_rms(self) -> bool:
        return self.power == "average"

    @property
    def needs_equal_gains(self) -> bool:
        return False

    @property
    def proportional(self) -> bool:
        return True

    def uses(self, count: int) -> int:
        return count * self.repeat

    def encode(self, values: Values, frame: Frame) -> Signal:
        return Signal(np.repeat(values, self.repeat) if self.repeat > 1 else values)

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        if self.repeat == 1:
            return samples.astype(np.float64)
        return np.asarray(samples.reshape(-1, self.repeat).mean(axis=1, dtype=np.float64))

    def channel_mse(self, frame: Frame) -> float:
        return frame.noise_variance / self.repeat

    @property
    def quantization_mse(self) -> float:
        return 0.0

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        repeat = min(max(1, int(uses)), 4096)
        yield cls(repeat=repeat)
        yield cls(repeat=repeat, power="average")
