"""The majority-vote baseline."""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp import formulas
from flower_aircomp.base.specs import Real
from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values


class OneBit(Code):
    """Signs and a majority vote, which moves each value by `step`; not an unbiased mean.

    Every client has one vote, whatever its weight. A value of exactly zero abstains, and a tie
    moves nothing.

    >>> OneBit(step=0.1).rescale(np.array([3.0, 0.0, -1.0]), 1.0).tolist()
    [0.1, 0.0, -0.1]
    """

    name = "onebit"

    step: Real = Field(0.01, gt=0)

    @property
    def exact(self) -> bool:
        return True

    @property
    def needs_equal_gains(self) -> bool:
        return False

    def uses(self, count: int) -> int:
        return count

    def encode(self, values: Values, frame: Frame) -> Signal:
        return Signal(np.sign(values).astype(np.int8))

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        return np.rint(samples).astype(np.float64)

    def represent(self, values: Values, frame: Frame) -> Sums:
        return np.sign(values).astype(np.float64)

    def rescale(self, sums: Sums, scale: float) -> Sums:
        return np.sign(sums) * (self.step if scale else 0.0)

    def error_rate(self, frame: Frame) -> float:
        # The count of votes is a sum of single digits of base 3.
        return formulas.balanced_error_rate(3, 1, frame.snr_db)

    def lattice_view(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        return samples.astype(np.float64)

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        # The step of least error for many uniform updates in [-1, 1].
        yield cls(step=float(f"{1 / math.sqrt(2 * math.pi * clients):.2g}"))
