"""One round on the channel."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.streams import normal, stream_key
from flower_aircomp.channels.channel import Link
from flower_aircomp.channels.superposition import CAPACITY, LOUDEST, Superposition
from flower_aircomp.channels.transmission import Transmission


class Place(NamedTuple):
    """Where in a slot a client's signal begins, and the channel that it meets."""

    offset: int
    link: Link


class Power(NamedTuple):
    """What was measured of a transmission, for each real channel use."""

    mean: float
    peak: float


def band_length(uses: int, rotates: bool) -> int:
    """The channel uses that a signal takes: an odd one fills up its last complex symbol."""
    return uses + uses % 2 if rotates else uses


@dataclass(frozen=True)
class Booking:
    """All that the air is told of a slot: `length` real channel uses, and who may speak in them."""

    length: int
    signal_length: int
    places: Mapping[int, Place]
    """By the client's key."""
    amplitude: float
    """What the receiver's gain control divides by."""
    rotates: bool
    snr_db: float
    seed: int
    round: int
    ideal: bool = False
    """Whether the sum as the clients meant it can be read too: with no noise or gain error."""

    @property
    def sums(self) -> int:
        """How many sums must be kept."""
        links = (place.link for place in self.places.values())
        return 2 if self.ideal and any(link.gain != link.estimate for link in links) else 1


class Air:
    """Y = sum of h_i X_i + N, with N of variance 10 ** (-snr_db / 10), over the amplitude."""

    def __init__(self, booking: Booking) -> None:
        self.booking, clients = booking, len(booking.places)
        self.heard: dict[int, Power] = {}
        self._share = min(CAPACITY / max(clients, 1), LOUDEST)
        self._deviation = math.pow(10, -booking.snr_db / 20) / booking.amplitude
        self._sum = Superposition(booking.length, clients)
        self._ideal = Superposition(booking.length, clients) if booking.sums > 1 else self._sum

    def add(self, client: int, transmission: Transmission) -> None:
        """Add a whole transmission and list its client, or raise `ValueError` and add nothing."""
        offset, link = self.booking.places[client]
        real = link.gain * transmission.gain / self.booking.amplitude
        meant = link.estimate * transmission.gain / self.booking.amplitude
        if not self.booking.rotates and transmission.gain.imag:
            raise ValueError("the gain must be real on this channel")
        loudest = math.sqrt(2) * max(transmission.peak, 1) * max(abs(real), abs(meant))
        if not loudest <= self._share:
            raise ValueError(
                f"an amplitude of {loudest:.3g} could overflow the sum; "
                f"the limit for each client is {self._share:.3g}"
            )
        self._sum.add(offset, transmission.chunks, real, transmission.peak)
        if self._ideal is not self._sum:
            self._ideal.add(offset, transmission.chunks, meant, transmission.peak)
        self.heard[client] = Power(transmission.mean_power, transmission.peak_power)

    def read(self, start: int, count: int, ideal: bool = False) -> NDArray[np.float32]:
        """Received samples. The noise at a position is the same however often it is read."""
        if ideal or not self._deviation:
            out = np.zeros(count, np.float32)
        else:
            key = stream_key(self.booking.seed, "noise", self.booking.round)
            out = normal(key, start, count, self._deviation)
        (self._ideal if ideal else self._sum).add_to(start, out)
        return out
