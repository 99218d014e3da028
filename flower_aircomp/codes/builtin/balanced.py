"""The paper's balanced numeral code."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flower_aircomp import formulas
from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.codes.families.numerals import NumeralCode
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values
from flower_aircomp.codes.kernels.quantizer import FLOAT32_LEVELS, round_into


class Balanced(NumeralCode):
    """Balanced digits, one a channel use; the error rate does not depend on the clients.

    A digit d is sent as 2d / (base - 1). The receiver rounds each digit sum to an integer.

    >>> signal = Balanced().modulate(np.array([0, 12, 19]), Frame(3))
    >>> (signal.samples * signal.gain).tolist()
    [-1.0, -1.0, 0.0, 0.0, 1.0, 0.5]
    """

    name = "balanced"

    def symbols(self, count: int) -> int:
        return count * self.digits

    def encode(self, values: Values, frame: Frame) -> Signal:
        if not self._encodes_in_pairs:
            return super().encode(values, frame)
        keys = np.array([frame.rounding_key])
        return self.to_signal(self._pairs(values[None], keys, frame.start)[0])

    def encode_rows(self, rows: Values, frame: Frame) -> Signal:
        if not self._encodes_in_pairs:
            return super().encode_rows(rows, frame)
        return self.to_signal(self._pairs(rows, frame.rounding_keys, frame.start))

    @property
    def _encodes_in_pairs(self) -> bool:
        """Whether one kernel can both round and write the two digits."""
        fits = self.digits == 2 and self.base <= 255 and self.level_count <= FLOAT32_LEVELS
        return fits and not (self.residual or self.clip) and self.rounding == "stochastic"

    def _pairs(self, rows: Values, keys: NDArray[np.uint64], start: int) -> NDArray[np.int8]:
        pairs = np.empty(rows.shape, np.int16)
        half = np.float32((self.level_count - 1) / 2)
        _encode_pairs(rows, half, keys, start, self.offset, self.base, pairs)
        return pairs.view(np.int8)

    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        return self.to_signal(self.to_digits(levels))

    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        return self.from_digits(samples, float(self.top_digit), len(frame.senders))

    def error_rate(self, frame: Frame) -> float | None:
        if self.residual:  # the noise on the remainder can add to a wrong sum, or undo it
            return None
        return formulas.balanced_error_rate(self.base, self.digits, frame.snr_db)

    def error_bound(self, frame: Frame) -> float | None:
        if self.residual:
            return None
        return formulas.balanced_error_bound(self.base, self.digits, frame.snr_db)

    def channel_mse(self, frame: Frame) -> float | None:
        if self.clip:  # the receiver's gain for the clip depends on the updates
            return None
        variance = formulas.digit_variance(self.base, frame.snr_db)
        weights = sum(float(self.base) ** (2 * place) for place in range(self.digits))
        return (variance * weights + self.residual * frame.noise_variance / 4) * self.level_step**2

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        for digits in range(1, min(int(uses), 12) + 1):
            for base in (3, 5, 7, 9, 11, 15, 21, 31, 45, 63, 127, 255):
                if base**digits <= 2**24:
                    yield cls(base=base, digits=digits)
                    if digits + 1 <= uses:
                        yield cls(base=base, digits=digits, residual=True)


@kernel
def _encode_pairs(
    rows: Values,
    half: np.float32,
    keys: NDArray[np.uint64],
    start: int,
    offset: int,
    base: int,
    pairs: NDArray[np.int16],
) -> None:
    """Quantize and modulate each row, with two int8 digits written as one little-endian int16.

    Two short loops over a piece that stays in the first cache are faster than one long loop.
    """
    levels = np.empty(2048, np.float32)
    middle = np.float32(offset)
    inverse = np.float32(1 / base)
    carry = np.float32(256 - base)
    for row in range(len(rows)):
        for first in range(0, rows.shape[1], levels.size):
            piece = slice(first, first + levels.size)
            round_into(rows[row][piece], half, keys[row], start + first, levels)
            out = pairs[row][piece]
            for i in range(out.size):
                number = levels[i] - middle
                # 256 * high + low. A negative low byte borrows from the high one, so give it back.
                both = np.int16(np.int32(number + carry * np.rint(number * inverse)))
                out[i] = both + np.int16((both & 128) << 1)
