"""Balanced digits that are followed by parity symbols, block by block."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator, model_validator

from flower_aircomp.codes.families.numerals import RepeatedNumerals
from flower_aircomp.codes.frame import Frame, Signal, Sums

BASES = (3, 5, 7)
STRIDES = {"1/2": 1, "2/3": 2}
"""By rate, the digits for each parity."""


class Protected(RepeatedNumerals):
    """The base of the codes that send digits and the parities of a linear code C over F_base.

    Every signal lies in the lattice C + base Z^n, so every sum does too. The decoder finds a
    point of that lattice and reads the digit sums off it, with no modulo. So the coding gain does
    not depend on the number of clients.
    """

    rate: Literal["1/2", "2/3"] = "1/2"

    @abstractmethod
    def word_length(self, digits: int) -> int:
        """Return how many symbols a block of so many digits takes."""

    @abstractmethod
    def to_words(self, blocks: NDArray[np.int8]) -> NDArray[np.int8]:
        """Add the parities to each row of digits."""

    @abstractmethod
    def from_words(self, words: NDArray[np.float32], digits: int, frame: Frame) -> NDArray[Any]:
        """Decode the digit sums in each row of noisy symbol sums."""

    @field_validator("rate", mode="before")
    @classmethod
    def _read_rate(cls, rate: Any) -> Any:
        return "1/2" if rate in (0.5, "0.5") else rate

    @model_validator(mode="after")
    def _check_base(self) -> Self:
        if self.base not in BASES:
            raise ValueError(f"base={self.base} is not offered; use 3, 5 or 7")
        return self

    @property
    def rate_in_uses(self) -> float:
        return (self.digits * (1 + 1 / STRIDES[self.rate]) + self.residual) * self.repeat

    def unnoticed_error_rate(self, frame: Frame) -> float:
        """Estimate how often a digit is off by the base, which no parity shows."""
        deviation = math.sqrt(frame.noise_variance / self.repeat) * self.top_digit
        return self.digits * math.erfc(self.base / (deviation * math.sqrt(8))) if deviation else 0.0

    def _blocks(self, count: int) -> list[tuple[int, int]]:
        """Return (blocks, digits in each) for the whole blocks, then for a shorter last one."""
        whole, rest = divmod(count, self.block)
        return [(whole, self.block * self.digits), (int(rest > 0), rest * self.digits)]

    def symbols(self, count: int) -> int:
        return sum(blocks * self.word_length(size) for blocks, size in self._blocks(count))

    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        shapes = self._blocks(levels.size)
        whole_blocks, block_digits = shapes[0]
        parts = np.split(self.to_digits(levels), [whole_blocks * block_digits])
        words = [
            self.to_words(part.reshape(shape)) if part.size else part
            for part, shape in zip(parts, shapes, strict=True)
        ]
        return self.to_signal(np.concatenate(words, axis=None))

    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        shapes = self._blocks(frame.count)
        frame = self.after_averaging(frame)
        symbols = self.averaged(samples) * np.float32(self.top_digit)
        whole_blocks, block_digits = shapes[0]
        parts = np.split(symbols, [whole_blocks * self.word_length(block_digits)])
        decoded = [
            self.from_words(part.reshape(blocks, -1), size, frame) if blocks else part
            for part, (blocks, size) in zip(parts, shapes, strict=True)
        ]
        return self.from_digits(np.concatenate(decoded, axis=None), 1.0, len(frame.senders))

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        for (rate, stride), residual in itertools.product(STRIDES.items(), (False, True)):
            digits = min(int((uses - residual) * stride / (stride + 1)), 8)
            if digits <= 0:
                continue
            for base in BASES:
                yield cls(base=base, digits=digits, rate=rate, residual=residual)
