"""What the majority votes share."""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Real
from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame, Sums, Values


class Vote(Code):
    """Clients send signs, and each value moves by `step` with the majority."""

    step: Real = Field(0.01, gt=0)

    @property
    def exact(self) -> bool:
        return True

    @property
    def needs_equal_gains(self) -> bool:
        return False

    def represent(self, values: Values, frame: Frame) -> Sums:
        return np.sign(values).astype(np.float64)

    @staticmethod
    def has_majority(truth: Sums) -> NDArray[np.bool_]:
        """Return a mask of the votes that are no tie. A count is whole, but for rounding."""
        return np.asarray(np.abs(truth) > 0.5)

    def overturned(self, decoded: Sums, truth: Sums) -> NDArray[np.bool_]:
        """Return a mask of the votes with a strict majority whose decoded sign is the other one."""
        return np.asarray(self.has_majority(truth) & (decoded * truth < 0))

    def rescale(self, sums: Sums, scale: float) -> Sums:
        return np.sign(sums) * (self.step if scale else 0.0)

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        # The step of least error for many uniform updates in [-1, 1].
        step = 1 / math.sqrt(2 * math.pi * clients)
        yield cls(step=float(f"{step:.2g}"))
