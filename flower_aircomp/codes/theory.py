"""The formulas that a code may offer. No round depends on any of them."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.specs import Named
from flower_aircomp.codes.frame import Frame, Sums


class Theory(Named):
    """Formulas and views for `sweep`, `plan` and the report. By default a code has none."""

    def error_rate(self, frame: Frame) -> float | None:
        """Return the exact probability that a sum is decoded wrongly, or None if unknown."""
        return None

    def error_bound(self, frame: Frame) -> float | None:
        """Return an upper bound on the probability of a wrong sum, or None if unknown."""
        return None

    def unnoticed_error_rate(self, frame: Frame) -> float | None:
        """Estimate the probability of a wrong sum in a block that is not reported as failed."""
        return self.error_rate(frame)

    def channel_mse(self, frame: Frame) -> float | None:
        """Return the mean squared error that the channel adds to a sum, or None if unknown."""
        return None

    @property
    def quantization_mse(self) -> float | None:
        """The mean squared error of `represent` on uniform values, if it is unbiased."""
        return None

    def lattice_view(self, samples: NDArray[np.float32], frame: Frame) -> Sums | None:
        """Return the samples on an axis whose integers are lattice points, for the report."""
        return None

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        """Yield the settings that `aircomp plan` should try. It drops those that do not fit."""
        if not any(field.is_required() for field in cls.model_fields.values()):
            yield cls()
