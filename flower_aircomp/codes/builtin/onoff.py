"""Balanced numerals by energy."""

from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from flower_aircomp.base.specs import Integer
from flower_aircomp.codes.families.numerals import NumeralCode
from flower_aircomp.codes.frame import Frame, Signal, Sums
from flower_aircomp.codes.kernels.energy import counts, switched


class OnOff(NumeralCode):
    """Each digit switches on the symbol for its value; nobody needs to know the gains.

    A symbol's energy estimates how many clients have that digit, so the mean is unbiased where
    all have the same mean power gain. This follows Şahin's balanced numerals on OFDM.

    >>> OnOff().uses(1)
    16
    """

    name = "onoff"

    repeat: Integer = Field(1, ge=1, le=4096)
    power: Literal["peak", "average"] = "peak"

    @field_validator("residual")
    @classmethod
    def _refuse_residual(cls, residual: bool) -> bool:
        if residual:
            raise ValueError("a remainder needs signals in phase, as with balanced")
        return residual

    @property
    def peak_limited(self) -> bool:
        return self.power == "peak"

    @property
    def _boost(self) -> int:
        """Under an average limit, a symbol that is on takes the power of those that are off."""
        return 1 if self.peak_limited else self.base - 1

    @property
    def coherent(self) -> bool:
        return False

    @property
    def exact(self) -> bool:
        return False

    @property
    def _meanings(self) -> NDArray[np.int64]:
        """The digit that each of a digit's symbols stands for."""
        digits = np.arange(-self.top_digit, self.top_digit + 1)
        return np.tile(digits[digits != 0], self.repeat)

    def symbols(self, count: int) -> int:
        return 2 * self.digits * (self.base - 1) * self.repeat * count

    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        on = self.to_digits(levels)[:, None] == self._meanings
        return switched(on.reshape(levels.size, -1), frame, self._boost)

    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        worth = np.outer(float(self.base) ** np.arange(self.digits), self._meanings) / self.repeat
        sums = (counts(samples, frame, self._boost) * worth.reshape(-1)).sum(axis=1)
        return np.asarray(sums + len(frame.senders) * self.offset)

    def lattice_view(self, samples: NDArray[np.float32], frame: Frame) -> None:
        return None

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        for base, digits in ((3, 1), (5, 1), (3, 2), (5, 2)):
            if repeat := min(int(uses / cls(base=base, digits=digits).uses(1)), 16):
                yield cls(base=base, digits=digits, repeat=repeat)
