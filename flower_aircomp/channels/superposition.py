"""An exact sum of signals, which does not depend on the order in which they come."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import inline, kernel

_UNIT = 2.0**32
_BITS_OF_2_TO_52 = 0x4330000000000000
CAPACITY = 2.0**30
"""The largest amplitude that a sum may reach."""
LOUDEST = 2.0**20
"""The largest amplitude of one signal, so that float64 holds its fixed-point samples exactly."""


class Superposition:
    """A sum of up to `clients` signals in fixed point, with 32 bits after the point.

    int8 signals that share one real gain, the usual case, are added as they are in int8 or int16,
    which moves far less memory. The result is the same, since an int8 signal's gain is rounded to
    an integer before it multiplies, on either path.
    """

    BYTES_A_SAMPLE = 10

    def __init__(self, length: int, clients: int) -> None:
        self.length = length
        self._clients = clients
        self._narrow: NDArray[Any] | None = None
        self._narrow_gain = 0
        self._headroom = 0.0
        self._wide: NDArray[np.int64] | None = None

    def add(
        self,
        offset: int,
        chunks: Sequence[NDArray[Any]],
        gain: complex | NDArray[np.complex128],
        peak: float,
    ) -> None:
        """Add `gain` times a signal whose largest sample is `peak`, from position `offset` on.

        A gain that is not real turns pairs of samples, so it needs chunks of even length.
        Gains for each subcarrier begin with the first one at `offset`.
        """
        if isinstance(gain, np.ndarray):
            if np.abs(gain - gain[0]).max() > 0.5 / _UNIT:
                self._add_faded(offset, chunks, gain * _UNIT)
                return
            gain = complex(gain[0])  # as after a perfect inversion
        whole = all(chunk.dtype == np.int8 for chunk in chunks)
        real = gain.real * _UNIT
        imaginary = float(round(gain.imag * _UNIT))
        if whole:
            real = float(round(real))
        narrow = self._narrow_for(int(real), peak) if whole and not imaginary else None
        for chunk in chunks:
            span = slice(offset, offset + chunk.size)
            offset += chunk.size
            if narrow is not None:
                _add_as_is(chunk, narrow[span])
                continue
            _add_scaled(chunk, real, imaginary, self._wide_sum()[span])

    def add_rows(self, samples: NDArray[Any], gains: NDArray[np.complex128]) -> None:
        """`add` each row times its gain, from position 0 on. There are fewer than 2**24 rows."""
        is_whole = samples.dtype == np.int8
        real = np.rint(gains.real * _UNIT) if is_whole else gains.real * _UNIT
        imaginary = np.rint(gains.imag * _UNIT)
        total = self._wide_sum()[: samples.shape[1]]
        if is_whole and not imaginary.any() and (real == real[0]).all():
            total += samples.sum(axis=0, dtype=np.int32) * np.int64(real[0])
        else:
            _add_scaled_rows(samples, real, imaginary, total)

    def _wide_sum(self) -> NDArray[np.int64]:
        if self._wide is None:
            self._wide = np.zeros(self.length, np.int64)
        return self._wide

    def _add_faded(self, offset: int, chunks: Sequence[NDArray[Any]], gains: NDArray[Any]) -> None:
        real = gains.real.copy()
        imaginary = gains.imag.copy()
        done = 0
        for chunk in chunks:
            _add_by_subcarrier(chunk, real, imaginary, done // 2, self._wide_sum()[offset + done :])
            done += chunk.size

    def _narrow_for(self, gain: int, peak: float) -> NDArray[Any] | None:
        """The narrow sum, if this signal can go into it. The first one decides its type."""
        if self._narrow is None:
            dtype = np.int8 if peak * self._clients < 128 else np.int16
            self._narrow = np.zeros(self.length, dtype)
            self._narrow_gain = gain
            self._headroom = np.iinfo(self._narrow.dtype).max
        if gain != self._narrow_gain or peak > self._headroom:
            return None
        self._headroom -= peak
        return self._narrow

    def add_to(self, start: int, out: NDArray[np.float32]) -> None:
        """Add the sum's samples from position `start` on to `out`."""
        span = slice(start, start + out.size)
        if self._wide is not None:
            total = self._wide[span]
            if self._narrow is not None:
                total = total + self._narrow[span].astype(np.int64) * self._narrow_gain
            _read(total, 1.0, out)
        elif self._narrow is not None:
            _read(self._narrow[span], float(self._narrow_gain), out)


@inline
def _nearest_integer(value: float) -> Any:
    """`np.rint` as an int64, up to a magnitude of 2**52. It vectorizes, where a cast does not.

    From 2**52 on, floats are whole numbers, and their bits count up by one.
    """
    magnitude = np.float64(abs(value) + 2.0**52).view(np.int64) - _BITS_OF_2_TO_52
    return magnitude if value >= 0 else -magnitude


@kernel
def _add_as_is(samples: NDArray[np.int8], total: NDArray[Any]) -> None:
    for i in range(samples.size):
        total[i] += samples[i]


@kernel
def _add_scaled(
    samples: NDArray[Any], real: float, imaginary: float, total: NDArray[np.int64]
) -> None:
    if imaginary == 0:
        for i in range(samples.size):
            total[i] += _nearest_integer(samples[i] * real)
        return
    for i in range(samples.size // 2):
        first = samples[2 * i]
        second = samples[2 * i + 1]
        total[2 * i] += _nearest_integer(first * real - second * imaginary)
        total[2 * i + 1] += _nearest_integer(first * imaginary + second * real)


@kernel
def _add_scaled_rows(
    samples: NDArray[Any], real: NDArray[Any], imaginary: NDArray[Any], total: NDArray[np.int64]
) -> None:
    for row in range(len(samples)):
        _add_scaled(samples[row], real[row], imaginary[row], total)


@kernel
def _add_by_subcarrier(
    samples: NDArray[Any],
    real: NDArray[Any],
    imaginary: NDArray[Any],
    first: int,
    total: NDArray[np.int64],
) -> None:
    done = 0
    symbols = samples.size // 2
    while done < symbols:
        carrier = (first + done) % real.size
        rest = samples[2 * done :]
        out = total[2 * done :]
        re = real[carrier:]
        im = imaginary[carrier:]
        for i in range(min(re.size, symbols - done)):
            out[2 * i] += _nearest_integer(rest[2 * i] * re[i] - rest[2 * i + 1] * im[i])
            out[2 * i + 1] += _nearest_integer(rest[2 * i] * im[i] + rest[2 * i + 1] * re[i])
        done += re.size


@kernel
def _read(total: NDArray[Any], gain: float, out: NDArray[np.float32]) -> None:
    for i in range(out.size):
        out[i] += np.float32(total[i] * gain * (1 / _UNIT))
