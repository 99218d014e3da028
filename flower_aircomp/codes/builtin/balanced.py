"""The paper's balanced numeral code."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flower_aircomp import formulas
from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.codes.families.numerals import RepeatedNumerals
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values
from flower_aircomp.codes.kernels.quantizer import FLOAT32_LEVELS, round_into


class Balanced(RepeatedNumerals):
    """Balanced digits, one a channel use; the error rate does not depend on the clients.

    This is Construction 1 of Egger et al. A value is rounded to one of q levels, and the centred
    level is written in digits d_i from -(base - 1)/2 to (base - 1)/2, the lowest first:

        level - floor((q - 1) / 2) = sum of d_i base^i
        x_i = 2 d_i / (base - 1)

    The receiver rounds each digit sum to an integer. A value takes `digits` real channel uses,
    under a peak power limit.

    Parameters
    ----------
    base : int, default 5
        The paper's beta, an odd number from 3. Clients times (base - 1) may be at most 2^22, since
        samples are float32.
    digits : int, default 2
        The paper's alpha, from 1 to 48.
    levels : int or "auto", default "auto"
        The paper's q: at most base^digits, which "auto" means, and at most 2^48.
    residual : bool, default False
        Whether a value goes to its nearest level, and the remainder, scaled to [-1, 1], takes one
        more channel use. While the digits decode, a sum's MSE is P_N / (q - 1)^2. A sum counts as
        wrong if it is off by more than half a level.
    clip : float or None, default None
        If given, from 0.01 to 100, the levels reach from -clip to clip times the largest weighted
        root mean square among the clients. What lies beyond is cut off.
    rounding : {"stochastic", "nearest"}, default "stochastic"
        The paper's unbiased rounding, or rounding to the nearest level.
    repeat : int, default 1
        The copies of each symbol, up to 4,096. The receiver averages them, which gains
        10 log10(repeat) dB.

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.codes import Frame, make_code
    >>> signal = make_code("balanced").modulate(np.array([0, 12, 19]), Frame(3))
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
        if self.residual or self.clip or self.rounding != "stochastic":
            return False
        return self.digits == 2 and self.base <= 255 and self.level_count <= FLOAT32_LEVELS

    def _pairs(self, rows: Values, keys: NDArray[np.uint64], start: int) -> NDArray[np.int8]:
        pairs = np.empty(rows.shape, np.int16)
        half = np.float32((self.level_count - 1) / 2)
        _encode_pairs(rows, half, keys, start, self.offset, self.base, pairs)
        return pairs.view(np.int8)

    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        return self.to_signal(self.to_digits(levels))

    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        return self.from_digits(self.averaged(samples), float(self.top_digit), len(frame.senders))

    def error_rate(self, frame: Frame) -> float | None:
        if self.residual:  # the noise on the remainder can add to a wrong sum, or undo it
            return None
        return formulas.balanced_error_rate(
            self.base, self.digits, self.after_averaging(frame).snr_db
        )

    def error_bound(self, frame: Frame) -> float | None:
        if self.residual:
            return None
        return formulas.balanced_error_bound(
            self.base, self.digits, self.after_averaging(frame).snr_db
        )

    def channel_mse(self, frame: Frame) -> float | None:
        if self.clip:  # the receiver's gain for the clip depends on the updates
            return None
        variance = formulas.digit_variance(self.base, self.after_averaging(frame).snr_db)
        weights = sum(float(self.base) ** (2 * place) for place in range(self.digits))
        remainder_variance = frame.noise_variance / self.repeat / 4 if self.residual else 0.0
        return (variance * weights + remainder_variance) * self.level_step**2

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
