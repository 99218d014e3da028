"""One client's signal on its way, and the meter that watches it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.kernels import kernel


class Transmission:
    """`gain` times the samples, gathered in chunks of which only the last may be of odd length.

    Power is for each real channel use. Where the channel `rotates`, the peak is that of a complex
    symbol: the mean over its two uses.
    """

    def __init__(self, gain: complex, rotates: bool) -> None:
        self.gain, self.rotates = gain, rotates
        self.chunks: list[NDArray[Any]] = []
        self.length = 0
        self.peak = 0.0
        """The largest magnitude of a sample, before the gain."""
        self._energy = 0.0
        self._peak_square = 0.0

    def append(self, samples: NDArray[Any]) -> None:
        """Add a chunk of int8 or float32 samples, and measure it."""
        if self.length % 2:
            raise ValueError("only the last chunk may have an odd number of samples")
        self.length += samples.size
        if self.rotates and samples.size % 2:
            samples = np.append(samples, samples.dtype.type(0))
        energy, peak = (_measure_whole if samples.dtype == np.int8 else _measure_real)(samples)
        if not math.isfinite(energy):
            raise ValueError("a sample is not finite")
        self.chunks.append(samples)
        self.peak = max(self.peak, peak)
        self._energy += energy
        square = _peak_of_pairs(samples) if self.rotates else peak**2
        self._peak_square = max(self._peak_square, square)

    @property
    def mean_power(self) -> float:
        """The energy sent, over the channel uses."""
        return abs(self.gain) ** 2 * self._energy / max(self.length, 1)

    @property
    def peak_power(self) -> float:
        """The largest power sent."""
        return abs(self.gain) ** 2 * self._peak_square


@kernel
def _measure_whole(samples: NDArray[np.int8]) -> tuple[float, float]:
    energy, low, high = 0, np.int8(0), np.int8(0)
    for start in range(0, samples.size, 2**16):  # so few squares fit in 32 bits
        part, subtotal = samples[start : start + 2**16], np.int32(0)
        for i in range(part.size):
            subtotal = np.int32(subtotal + np.int32(part[i]) * np.int32(part[i]))
        for i in range(part.size):
            low, high = min(low, part[i]), max(high, part[i])
        energy += int(subtotal)
    return float(energy), max(-float(low), float(high))


@kernel
def _measure_real(samples: NDArray[np.float32]) -> tuple[float, float]:
    energy, peak = 0.0, 0.0
    for i in range(samples.size):
        size = abs(np.float64(samples[i]))
        energy, peak = energy + size * size, max(peak, size)
    return energy, peak


@kernel
def _peak_of_pairs(samples: NDArray[Any]) -> float:
    peak = 0.0
    for i in range(samples.size // 2):
        peak = max(peak, np.float64(samples[2 * i]) ** 2 + np.float64(samples[2 * i + 1]) ** 2)
    return peak / 2
