"""One client's signal on its way, and the meter that watches it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel

_LANES = 128
"""Floats are added in so many sums side by side. A single sum would not vectorize."""


class Transmission:
    """`gain` times the samples, gathered in chunks of which only the last may be of odd length.

    Power is for each real channel use. Where the channel `rotates`, the peak is that of a complex
    symbol: the mean over its two uses. With a `precoder` for each subcarrier, it is that of an OFDM
    symbol, and the mean is over whole ones.
    """

    def __init__(self, gain: complex, rotates: bool, precoder: bytes = b"") -> None:
        self.gain = gain
        self.rotates = rotates
        self.precoder = np.frombuffer(precoder, "<c16")
        self._powers = np.abs(self.precoder) ** 2
        self._unfinished = 0.0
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
        before = self.length
        self.length = self.length + samples.size
        if self.rotates and samples.size % 2:
            samples = np.append(samples, samples.dtype.type(0))
        measure = _measure_whole if samples.dtype == np.int8 else _measure_real
        energy, peak = measure(samples)
        if not math.isfinite(energy):
            raise ValueError("a sample is not finite")
        self.chunks.append(samples)
        self.peak = max(self.peak, peak)
        if self.precoder.size:
            energy, square, self._unfinished = _measure_ofdm(
                samples, self._powers, before // 2, self._unfinished
            )
        else:
            square = _peak_of_pairs(samples) if self.rotates else peak**2
        self._energy += energy
        self._peak_square = max(self._peak_square, square)

    @property
    def mean_power(self) -> float:
        """The energy sent, over the channel uses."""
        symbol = 2 * self.precoder.size or 1
        uses = -(-self.length // symbol) * symbol
        return abs(self.gain) ** 2 * self._energy / max(uses, 1)

    @property
    def peak_power(self) -> float:
        """The largest power sent."""
        return abs(self.gain) ** 2 * self._peak_square


class Measured(NamedTuple):
    """What a `Transmission` measures, for whole signals in rows and before their gains."""

    energies: NDArray[np.float64]
    peaks: NDArray[np.float64]
    peak_squares: NDArray[np.float64]


def measure_rows(samples: NDArray[Any], rotates: bool) -> Measured:
    """Measure int8 or float32 signals. If the channel `rotates`, they are of even length."""
    measure = _measure_whole_rows if samples.dtype == np.int8 else _measure_real_rows
    energies, peaks, peaks_of_pairs = measure(samples)
    if not np.isfinite(energies).all():
        raise ValueError("a sample is not finite")
    return Measured(energies, peaks, peaks_of_pairs if rotates else peaks**2)


@kernel
def _measure_whole_rows(samples: NDArray[np.int8]) -> NDArray[np.float64]:
    measured = np.empty((3, len(samples)))
    for row in range(len(samples)):
        signal = samples[row]
        measured[0, row], measured[1, row] = _measure_whole(signal)
        highest = np.int32(0)  # a maximum of integers vectorizes, where one of floats does not
        for i in range(signal.size // 2):
            first = np.int32(signal[2 * i])
            second = np.int32(signal[2 * i + 1])
            highest = max(highest, np.int32(first * first + second * second))
        measured[2, row] = highest / 2
    return measured


@kernel
def _measure_real_rows(samples: NDArray[np.float32]) -> NDArray[np.float64]:
    measured = np.empty((3, len(samples)))
    for row in range(len(samples)):
        measured[0, row], measured[1, row] = _measure_real(samples[row])
        measured[2, row] = _peak_of_pairs(samples[row])
    return measured


@kernel
def _measure_whole(samples: NDArray[np.int8]) -> tuple[float, float]:
    energy = 0
    low = np.int8(0)
    high = np.int8(0)
    for start in range(0, samples.size, 2**16):  # so few squares fit in 32 bits
        part = samples[start : start + 2**16]
        subtotal = np.int32(0)
        for i in range(part.size):
            subtotal = np.int32(subtotal + np.int32(part[i]) * np.int32(part[i]))
        for i in range(part.size):
            low = min(low, part[i])
            high = max(high, part[i])
        energy += int(subtotal)
    return float(energy), max(-float(low), float(high))


@kernel
def _measure_real(samples: NDArray[np.float32]) -> tuple[float, float]:
    energies = np.zeros(_LANES)
    peaks = np.zeros(_LANES, np.float32)
    for start in range(0, samples.size, _LANES):
        part = samples[start : start + _LANES]
        for i in range(part.size):
            energies[i] += np.float64(part[i]) ** 2
            peaks[i] = max(peaks[i], abs(part[i]))
    return energies.sum(), float(peaks.max())


@kernel
def _peak_of_pairs(samples: NDArray[Any]) -> float:
    peak = 0.0
    for i in range(samples.size // 2):
        peak = max(peak, np.float64(samples[2 * i]) ** 2 + np.float64(samples[2 * i + 1]) ** 2)
    return peak / 2


@kernel
def _measure_ofdm(
    samples: NDArray[Any], powers: NDArray[np.float64], first: int, so_far: float
) -> tuple[float, float, float]:
    """The energy, the highest power of an OFDM symbol, and the energy of one that is unfinished."""
    energy = 0.0
    highest = 0.0
    done = 0
    symbols = samples.size // 2
    while done < symbols:
        carrier = (first + done) % powers.size
        count = min(powers.size - carrier, symbols - done)
        rest = samples[2 * done :]
        weights = powers[carrier:]
        part = 0.0
        for i in range(count):
            pair = np.float32(rest[2 * i]) ** 2 + np.float32(rest[2 * i + 1]) ** 2
            part += weights[i] * pair
        energy = energy + part
        so_far = part + (so_far if carrier else 0.0)
        highest = max(highest, so_far)
        done = done + count
    return energy, highest / (2 * powers.size), so_far
