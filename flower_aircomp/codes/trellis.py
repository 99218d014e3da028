"""Balanced digits protected by a convolutional code."""

import functools
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from flower_aircomp.base.specs import Integer
from flower_aircomp.codes.convolutional import Convolutional
from flower_aircomp.codes.frame import Frame, Signal, Sums
from flower_aircomp.codes.numerals import NumeralCode
from flower_aircomp.codes.polynomials import POLYNOMIALS

BASES = (3, 5, 7)
STRIDES = {"1/2": 1, "2/3": 2}


class Trellis(NumeralCode):
    """Balanced digits and parity symbols over F_base: coding gain, whatever the clients.

    Every signal lies in the lattice C + base Z^n, so every sum does too. The decoder finds the
    closest point of that lattice and reads the digit sums off it, with no modulo.

    >>> Trellis().uses(256) / 256
    4.015625
    """

    name = "trellis"

    rate: Literal["1/2", "2/3"] = "1/2"
    memory: Integer = Field(2, ge=1, le=3)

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
    def block(self) -> int:
        return 256

    @property
    def rate_in_uses(self) -> float:
        return self.digits * (1 + 1 / STRIDES[self.rate])

    @property
    def convolutional(self) -> Convolutional:
        """The code C."""
        return _convolutional(self.base, self.memory, self.rate)

    def _blocks(self, count: int) -> list[tuple[int, int]]:
        """How many blocks hold how many digits: the whole ones, then a shorter last one."""
        whole, rest = divmod(count, self.block)
        return [(whole, self.block * self.digits), (int(rest > 0), rest * self.digits)]

    def uses(self, count: int) -> int:
        return sum(blocks * self.convolutional.uses(size) for blocks, size in self._blocks(count))

    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        shapes = self._blocks(levels.size)
        parts = np.split(self.to_digits(levels), [shapes[0][0] * shapes[0][1]])
        encoded = [
            self.convolutional.encode(part.reshape(shape))
            for part, shape in zip(parts, shapes, strict=True)
        ]
        return self.to_signal(np.concatenate(encoded, axis=None))

    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        code, shapes = self.convolutional, self._blocks(frame.count)
        symbols = samples * np.float32(self.top_digit)
        parts = np.split(symbols, [shapes[0][0] * code.uses(shapes[0][1])])
        decoded = [
            code.decode(part.reshape(blocks, code.uses(size)), size)
            for part, (blocks, size) in zip(parts, shapes, strict=True)
        ]
        return self.from_digits(np.concatenate(decoded, axis=None), 1.0, len(frame.senders))

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        for rate, stride in STRIDES.items():
            digits = min(int(uses * stride / (stride + 1)), 8)
            for base in BASES if digits else ():
                yield cls(base=base, digits=digits, rate=rate)
                yield cls(base=base, digits=digits, rate=rate, memory=3)


@functools.cache
def _convolutional(base: int, memory: int, rate: str) -> Convolutional:
    return Convolutional(base, *POLYNOMIALS[base, memory, rate], STRIDES[rate])
