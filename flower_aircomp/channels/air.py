"""One round on the channel."""

import math

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.streams import normal, stream_key
from flower_aircomp.channels.models import Channel, Link
from flower_aircomp.channels.superposition import CAPACITY, LOUDEST, Superposition
from flower_aircomp.channels.transmission import Transmission


class Air:
    """`length` channel uses: Y = sum of h_i X_i + N, with N of variance 10 ** (-snr_db / 10).

    What is read is Y over the channel's common amplitude, as a receiver's gain control leaves it.
    With `ideal`, the sum as the clients meant it can be read too: with no noise or gain error.
    """

    def __init__(
        self,
        channel: Channel,
        length: int,
        *,
        snr_db: float,
        seed: int,
        server_round: int,
        clients: int,
        ideal: bool = False,
    ) -> None:
        self.channel, self.length = channel, length
        self.amplitude = channel.amplitude
        self._seed, self._round = seed, server_round
        self._share = min(CAPACITY / max(clients, 1), LOUDEST)
        self._deviation = math.pow(10, -snr_db / 20) / self.amplitude
        self._sum = Superposition(length, clients)
        self._ideal = Superposition(length, clients) if ideal and not channel.perfect else self._sum

    def link(self, client: int) -> Link:
        """A client's channel in this round."""
        return self.channel.link(self._seed, self._round, client)

    def add(self, link: Link, offset: int, transmission: Transmission) -> None:
        """Add a whole transmission, or raise `ValueError` and add nothing."""
        real = link.gain * transmission.gain / self.amplitude
        meant = link.estimate * transmission.gain / self.amplitude
        if not self.channel.rotates and transmission.gain.imag:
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

    def read(self, start: int, count: int, ideal: bool = False) -> NDArray[np.float32]:
        """Received samples. The noise at a position is the same however often it is read."""
        if ideal or not self._deviation:
            out = np.zeros(count, np.float32)
        else:
            key = stream_key(self._seed, "noise", self._round)
            out = normal(key, start, count, self._deviation)
        (self._ideal if ideal else self._sum).add_to(start, out)
        return out
