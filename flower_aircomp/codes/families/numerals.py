"""Balanced numerals, which several codes send, and the remainder that may go with them."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.base.specs import Integer, Real, Switch
from flower_aircomp.codes.digital import DigitalCode
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values
from flower_aircomp.codes.kernels.quantizer import round_to_nearest

# Sums of levels are held in float64, and sums of digits arrive as float32 samples.
_MOST_LEVELS = 2**48
_LARGEST_DIGIT_SUM = 2**21
_MANY_LEVELS = 1000
"""From so many levels on, rounding to the nearest level has the slope of the clip alone."""


class NumeralCode(DigitalCode):
    """The base of the codes that write each level as `digits` digits of an odd `base`.

    `Balanced` explains the options. With `residual`, each block's remainders follow its symbols.
    """

    base: Integer = Field(5, ge=3)
    digits: Integer = Field(2, ge=1, le=48)
    levels: Annotated[Integer, Field(ge=2)] | Literal["auto"] = "auto"
    residual: Switch = False
    clip: Annotated[Real, Field(ge=0.01, le=100)] | None = None
    rounding: Literal["stochastic", "nearest"] = "stochastic"

    @model_validator(mode="after")
    def _check_numerals(self) -> Self:
        if self.base % 2 == 0:
            raise ValueError(f"base={self.base} must be odd, such as {self.base + 1}")
        if self.level_count > self.base**self.digits:
            raise ValueError(
                f"levels={self.levels} do not fit in {self.digits} digits of base {self.base}, "
                f"which hold {self.base**self.digits}"
            )
        if self.level_count > _MOST_LEVELS:
            raise ValueError(f"{self.level_count} levels are too many; set levels to 2**48 or less")
        return self

    @property
    def level_count(self) -> int:
        return int(self.base**self.digits) if self.levels == "auto" else self.levels

    @property
    def top_level(self) -> float:
        """The value that the highest level stands for."""
        return self.clip or 1.0

    @property
    def level_step(self) -> float:
        return super().level_step * self.top_level

    @property
    def saturation(self) -> float | None:
        return self.clip

    @property
    def unit_rms(self) -> bool:
        return bool(self.clip)

    @property
    def _rounds_to_nearest(self) -> bool:
        """Whether rounding to the nearest level loses anything, which `residual` prevents."""
        return self.rounding == "nearest" and not self.residual

    def gaussian_slope(self, deviations: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self._rounds_to_nearest or self.level_count >= _MANY_LEVELS:
            return super().gaussian_slope(deviations)
        # Each step of the staircase adds its height times the values' density at its place.
        places = (np.arange(self.level_count - 1) + 0.5) * self.level_step - self.top_level
        densities = np.exp(-((places / deviations[..., None]) ** 2) / 2).sum(axis=-1)
        return np.asarray(self.level_step * densities / (deviations * math.sqrt(2 * math.pi)))

    @property
    def offset(self) -> int:
        """The level that is written as zero."""
        return (self.level_count - 1) // 2

    @property
    def top_digit(self) -> int:
        """The digit that is sent at full power."""
        return self.base // 2

    @abstractmethod
    def symbols(self, count: int) -> int:
        """Return the number of symbols for `count` levels, without their copies."""

    def uses(self, count: int) -> int:
        remainders = count if self.residual else 0
        return (self.symbols(count) + remainders) * self.copies_per_value

    def quantize(self, values: Values, frame: Frame) -> NDArray[Any]:
        in_range = values / np.float32(self.clip) if self.clip else values
        if self._rounds_to_nearest:
            return round_to_nearest(in_range, self.level_count)
        return super().quantize(in_range, frame)

    def encode(self, values: Values, frame: Frame) -> Signal:
        if not self.residual:
            return super().encode(values, frame)
        top = self.top_level
        places = (np.clip(values.astype(np.float64), -top, top) + top) / self.level_step
        levels = np.rint(places)
        signal = self.modulate(levels.astype(np.int64), frame)
        samples = np.empty(self.uses(values.size), np.float32)
        is_remainder = self._is_remainder(values.size)
        samples[~is_remainder] = signal.samples
        remainders = 2 * (places - levels) * self.top_digit
        samples[is_remainder] = np.repeat(remainders, self.copies_per_value)
        return Signal(samples, signal.gain)

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        if not self.residual:
            return self._in_values(super().decode(samples, frame))
        is_remainder = self._is_remainder(frame.count)
        remainders = self.averaged(samples[is_remainder]).astype(np.float64) * (self.level_step / 2)
        return self._in_values(super().decode(samples[~is_remainder], frame)) + remainders

    def _in_values(self, sums: Sums) -> Sums:
        """Scale sums from the quantizer's range, whose top level is 1, to that of the values."""
        return sums * self.clip if self.clip else sums

    def _is_remainder(self, count: int) -> NDArray[np.bool_]:
        """Return a mask of the samples that hold remainders, in a signal for `count` values."""
        whole_blocks, rest = divmod(count, self.block)
        copies = self.copies_per_value
        in_whole_block = np.arange(self.uses(self.block)) >= copies * self.symbols(self.block)
        in_last_block = np.arange(self.uses(rest)) >= copies * self.symbols(rest)
        return np.concatenate([np.tile(in_whole_block, whole_blocks), in_last_block])

    def represent(self, values: Values, frame: Frame) -> Sums:
        if not self.residual:
            return self._in_values(super().represent(values, frame))
        exact = values.astype(np.float64)
        return np.clip(exact, -self.clip, self.clip) if self.clip else exact

    @property
    def quantization_mse(self) -> float | None:
        if self.clip or self._rounds_to_nearest:
            return None
        return 0.0 if self.residual else super().quantization_mse

    def check_clients(self, invited: int) -> None:
        superposed = 1 if self.separate else invited
        if superposed * self.top_digit > _LARGEST_DIGIT_SUM:
            raise SettingError(
                f"base={self.base} is too large for {invited} clients: float32 samples would not "
                "tell their digit sums apart. Use a smaller base and more digits."
            )

    def to_digits(self, levels: NDArray[Any]) -> NDArray[Any]:
        """Return the digits of the centred levels, each value's lowest digit first."""
        out = np.empty(levels.size * self.digits, np.int8 if self.base < 256 else np.float32)
        _split(levels, self.offset, self.base, self.digits, out)
        return out

    def from_digits(self, digit_sums: NDArray[Any], gain: float, senders: int) -> Sums:
        """Round `gain * digit_sums`, with no clamp, and give the sums of levels they stand for."""
        out = np.empty(digit_sums.size // self.digits)
        offset = float(senders * self.offset)
        _join(digit_sums, gain, float(self.base), self.digits, offset, out)
        return out

    def to_signal(self, symbols: NDArray[Any]) -> Signal:
        """Scale symbols of the digit set to the peak power limit, and repeat each."""
        if self.copies_per_value > 1:
            symbols = np.repeat(symbols, self.copies_per_value, axis=-1)
        return Signal(symbols, 1 / self.top_digit)

    def averaged(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the mean of each symbol's copies."""
        if self.copies_per_value == 1:
            return samples
        copies = samples.reshape(-1, self.copies_per_value)
        return np.asarray(copies.mean(axis=1, dtype=np.float64), np.float32)

    def after_averaging(self, frame: Frame) -> Frame:
        """Return the frame with the SNR of the symbols that `averaged` gives."""
        return replace(frame, snr_db=frame.snr_db + 10 * math.log10(self.copies_per_value))

    def lattice_view(self, samples: NDArray[np.float32], frame: Frame) -> Sums | None:
        symbols = samples[~self._is_remainder(frame.count)] if self.residual else samples
        return self.averaged(symbols).astype(np.float64) * self.top_digit


class RepeatedNumerals(NumeralCode):
    """The base of the numeral codes whose receiver can average the copies of a symbol."""

    repeat: Integer = Field(1, ge=1, le=4096)

    @property
    def copies_per_value(self) -> int:
        return self.repeat


@kernel
def _split(levels: NDArray[Any], offset: int, base: int, digits: int, out: NDArray[Any]) -> None:
    """Write each level, less the `offset`, as balanced digits."""
    inverse = 1 / base
    for i in range(levels.size):
        number = float(levels[i] - offset)
        for place in range(digits):
            higher = np.rint(number * inverse)
            out[i * digits + place] = number - higher * base
            number = higher


@kernel
def _join(
    digit_sums: NDArray[Any], gain: float, base: float, digits: int, offset: float, out: Sums
) -> None:
    """Round the digit sums, and add them up by their place values."""
    if digits == 2:
        for i in range(out.size):
            low = np.rint(digit_sums[2 * i] * gain)
            high = np.rint(digit_sums[2 * i + 1] * gain)
            out[i] = high * base + low + offset
        return
    for i in range(out.size):
        number = 0.0
        for place in range(digits - 1, -1, -1):
            number = number * base + np.rint(digit_sums[i * digits + place] * gain)
        out[i] = number + offset
