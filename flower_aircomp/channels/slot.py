"""A slot: the channel uses in which one sum is formed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.streams import normal, stream_key
from flower_aircomp.channels.channel import Gains
from flower_aircomp.channels.superposition import CAPACITY, LOUDEST, Superposition
from flower_aircomp.channels.transmission import Transmission, measure_rows


class SlotLostError(Exception):
    """An open slot is gone, with all that was sent in it. It can be opened and played again."""


class Arrival(NamedTuple):
    """Where in a slot a client's signal begins, and what becomes of it."""

    offset: int
    gain: complex | Gains
    """From the client's antenna to the combiner's output: one, or one for each subcarrier."""
    meant: complex
    """The gain that takes its signal to the ideal sum, before any subcarrier's precoder."""


class Power(NamedTuple):
    """What was measured of a transmission, for each real channel use."""

    mean: float
    peak: float


def whole_symbols(uses: int, size: int) -> int:
    """Round a number of channel uses up to whole symbols of this size."""
    return -(-uses // size) * size


@dataclass(frozen=True)
class SlotSpec:
    """All that the air is told of a slot: `length` real channel uses, and who may speak in them."""

    length: int
    signal_length: int
    arrivals: Mapping[int, Arrival]
    """By the client's id."""
    amplitude: float
    """What the receiver's gain control divides by."""
    rotates: bool
    snr_db: float
    seed: int
    round: int
    ideal: bool = False
    """Whether the sum as the clients meant it can be read too: with no noise or gain error."""

    noise: tuple[float, ...] = (1.0,)
    """The combiner's norm on each of the S subcarriers. Complex symbol t is on number t mod S."""
    aligned: bool = False
    """Whether every signal arrives as it is meant, so that the one sum is the ideal one too."""

    @property
    def sums(self) -> int:
        """How many sums must be kept."""
        return 2 if self.ideal and not self.aligned else 1

    @property
    def measured_length(self) -> int:
        """The uses that a signal's mean power is over: with subcarriers, whole OFDM symbols."""
        subcarriers = len(self.noise)
        symbol = 2 * subcarriers if subcarriers > 1 else 1
        return whole_symbols(self.signal_length, symbol)


class SignalSum:
    """The sum of a slot's signals, as the receiver reads it.

        Y = (sum of h_i X_i + N) / amplitude

    The noise N has the variance 10^(-snr_db / 10) on each real channel use.
    """

    def __init__(self, spec: SlotSpec) -> None:
        self.spec = spec
        clients = len(spec.arrivals)
        self.heard: dict[int, Power] = {}
        self._share = min(CAPACITY / max(clients, 1), LOUDEST)
        self._deviation = math.pow(10, -spec.snr_db / 20) / spec.amplitude
        self._norms = np.repeat(np.array(spec.noise, np.float32), 2)
        self._sum = Superposition(spec.length, clients)
        self._ideal = Superposition(spec.length, clients) if spec.sums > 1 else self._sum

    def add(self, client: int, transmission: Transmission) -> None:
        """Add a whole transmission and list its client, or raise `ValueError` and add nothing."""
        offset, gain, meant = self.spec.arrivals[client]
        if not self.spec.rotates and transmission.gain.imag:
            raise ValueError("the gain must be real on this channel")
        subcarriers = len(self.spec.noise)
        expected_factors = subcarriers if subcarriers > 1 else 0
        if transmission.precoder.size != expected_factors:
            raise ValueError(
                "a precoder must have a factor for each subcarrier, if there are several"
            )
        actual = gain * transmission.gain / self.spec.amplitude
        meant = meant * transmission.gain / self.spec.amplitude
        if transmission.precoder.size:
            actual = actual * transmission.precoder
        largest = np.abs(actual).max() if isinstance(actual, np.ndarray) else abs(actual)
        self._check_amplitude(max(transmission.peak, 1) * max(largest, abs(meant)))
        self._sum.add(offset, transmission.chunks, actual, transmission.peak)
        if self._ideal is not self._sum:
            self._ideal.add(offset, transmission.chunks, meant, transmission.peak)
        self.heard[client] = Power(transmission.mean_power, transmission.peak_power)

    def add_rows(
        self, clients: Sequence[int], samples: NDArray[Any], gains: Sequence[complex]
    ) -> None:
        """`add` a whole signal for each client, on one subcarrier and in the same channel uses."""
        spec = self.spec
        length = samples.shape[1]
        if spec.rotates and length % 2:
            samples = np.pad(samples, [(0, 0), (0, 1)])
        measured = measure_rows(samples, spec.rotates)
        # In Python, since NumPy rounds complex products and magnitudes in another way.
        sent = [(spec.arrivals[client], gain) for client, gain in zip(clients, gains, strict=True)]
        actual = np.array([place.gain * gain / spec.amplitude for place, gain in sent])
        meant = np.array([place.meant * gain / spec.amplitude for place, gain in sent])
        power_gains = np.array([abs(gain) ** 2 for gain in gains])

        largest = np.maximum(np.abs(actual), np.abs(meant))
        self._check_amplitude((np.maximum(measured.peaks, 1) * largest).max())
        self._sum.add_rows(samples, actual)
        if self._ideal is not self._sum:
            self._ideal.add_rows(samples, meant)
        means = power_gains * measured.energies / length
        peaks = power_gains * measured.peak_squares
        self.heard.update(zip(clients, map(Power, means.tolist(), peaks.tolist()), strict=True))

    def _check_amplitude(self, of_a_sample: float) -> None:
        loudest = math.sqrt(2) * of_a_sample
        if not loudest <= self._share:
            raise ValueError(
                f"an amplitude of {loudest:.3g} could overflow the sum; "
                f"the limit for each client is {self._share:.3g}"
            )

    def read(self, start: int, count: int, ideal: bool = False) -> NDArray[np.float32]:
        """Received samples. The noise at a position is the same however often it is read."""
        if ideal or not self._deviation:
            out = np.zeros(count, np.float32)
        else:
            key = stream_key(self.spec.seed, "noise", self.spec.round)
            out = normal(key, start, count, self._deviation)
            if (self._norms != 1).any():
                out *= cycled(self._norms, start, count)
        (self._ideal if ideal else self._sum).add_to(start, out)
        return out


def cycled(pattern: NDArray[Any], start: int, count: int) -> NDArray[Any]:
    """Return `count` entries of the endlessly repeated pattern, from position `start` on."""
    start %= pattern.size
    return np.tile(pattern, -(-(start + count) // pattern.size))[start : start + count]
