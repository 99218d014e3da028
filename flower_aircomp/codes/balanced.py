"""The paper's balanced numeral code."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flower_aircomp import formulas
from flower_aircomp.codes.code import Frame, Signal, Sums
from flower_aircomp.codes.numerals import NumeralCode


class Balanced(NumeralCode):
    """Balanced digits, one a channel use; the error rate does not depend on the clients.

    A digit d is sent as 2d / (base - 1). The receiver rounds each digit sum to an integer.

    >>> signal = Balanced().modulate(np.array([0, 12, 19]), Frame(3))
    >>> (signal.samples * signal.gain).tolist()
    [-1.0, -1.0, 0.0, 0.0, 1.0, 0.5]
    """

    name = "balanced"

    def uses(self, count: int) -> int:
        return count * self.digits

    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        return self.to_signal(self.to_digits(levels))

    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        return self.from_digits(samples, float(self.top_digit), len(frame.senders))

    def error_rate(self, frame: Frame) -> float:
        return formulas.balanced_error_rate(self.base, self.digits, frame.snr_db)

    def error_bound(self, frame: Frame) -> float:
        return formulas.balanced_error_bound(self.base, self.digits, frame.snr_db)

    def channel_mse(self, frame: Frame) -> float:
        errors = formulas.digit_errors(self.base, frame.snr_db)
        variance = float(errors @ (np.arange(len(errors)) - len(errors) // 2) ** 2)
        weights = sum(float(self.base) ** (2 * place) for place in range(self.digits))
        return variance * weights * self.level_step**2

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        for digits in range(1, min(int(uses), 12) + 1):
            for base in (3, 5, 7, 9, 11, 15, 21, 31, 45, 63, 127, 255):
                if base**digits <= 2**24:
                    yield cls(base=base, digits=digits)
