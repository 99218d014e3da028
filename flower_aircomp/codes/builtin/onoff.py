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

    This follows Şahin's balanced numerals on OFDM. A digit has a complex symbol for each of its
    values but zero, which is sent with one of four phases at random. A symbol's energy estimates
    the count c of the clients that have that digit. Under Rayleigh fading and a peak limit:

        variance of the estimate = (c + P_N)^2 / repeat
        real channel uses a value = 2 * digits * (base - 1) * repeat

    Counts are not clipped, so the mean is unbiased where all clients have the same mean power gain.

    Parameters
    ----------
    base, digits, levels, residual, clip, rounding
        As for `balanced` (the class `Balanced`), but `residual` must stay False.
    repeat : int, default 1
        How many times each symbol is sent, up to 4,096.
    power : {"peak", "average"}, default "peak"
        Under "peak", a symbol that is on is sent at the power limit. Under "average", it also gets
        the power of the symbols that are off.

    Examples
    --------
    >>> from flower_aircomp.codes import make_code
    >>> make_code("onoff").uses(1)
    16
    """

    name = "onoff"

    repeat: Integer = Field(1, ge=1, le=4096)
    power: Literal["peak", "average"] = "peak"

    @field_validator("residual")
    @classmethod
    def _refuse_residual(cls, residual: bool) -> bool:
        if residual:
            raise ValueError(
                "residual=true needs signals that arrive in phase, as those of balanced do"
            )
        return residual

    @property
    def peak_limited(self) -> bool:
        return self.power == "peak"

    @property
    def _boost(self) -> int:
        """The power of a symbol that is on. Under an average limit it takes that of the rest."""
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
        place_values = (
            np.outer(float(self.base) ** np.arange(self.digits), self._meanings) / self.repeat
        )
        sums = (counts(samples, frame, self._boost) * place_values.reshape(-1)).sum(axis=1)
        return np.asarray(sums + len(frame.senders) * self.offset)

    def lattice_view(self, samples: NDArray[np.float32], frame: Frame) -> None:
        return None

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        for base, digits in ((3, 1), (5, 1), (3, 2), (5, 2)):
            uses_of_a_copy = cls(base=base, digits=digits).uses(1)
            repeat = min(int(uses / uses_of_a_copy), 16)
            if repeat:
                yield cls(base=base, digits=digits, repeat=repeat)
