"""Codes that carry the levels of the paper's quantizer."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values
from flower_aircomp.codes.kernels.quantizer import dequantize, differ, round_stochastically


class DigitalCode(Code):
    """A code for the levels 0 to `level_count - 1` of the paper's stochastic quantizer."""

    @property
    @abstractmethod
    def level_count(self) -> int:
        """The paper's q."""

    @abstractmethod
    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        """One client's signal, from an integer array of its levels."""

    @abstractmethod
    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        """The sum of the senders' levels."""

    @property
    def exact(self) -> bool:
        return True

    @property
    def level_step(self) -> float:
        """The distance between two levels."""
        return 2 / (self.level_count - 1)

    def quantize(self, values: Values, frame: Frame) -> NDArray[Any]:
        """Round each value to a neighbouring level, so that its expectation is kept."""
        return round_stochastically(values, self.level_count, frame.rounding_key, frame.start)

    def encode(self, values: Values, frame: Frame) -> Signal:
        return self.modulate(self.quantize(values, frame), frame)

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        return dequantize(self.demodulate(samples, frame), self.level_count, len(frame.senders))

    def represent(self, values: Values, frame: Frame) -> Sums:
        return dequantize(self.quantize(values, frame), self.level_count, 1)

    def wrong(self, decoded: Sums, truth: Sums) -> NDArray[np.bool_]:
        return differ(decoded, truth, self.level_step / 2)

    @property
    def quantization_mse(self) -> float | None:
        """Unknown for a code that rounds in its own way, such as to the nearest level."""
        own = any(
            not one.__module__.startswith("flower_aircomp.")
            for one in (self.quantize, self.represent)
        )
        return None if own else self.level_step**2 / 6
