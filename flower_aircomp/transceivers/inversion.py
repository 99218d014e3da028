"""Truncated channel inversion."""

import functools
import math
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Real
from flower_aircomp.channels.channel import Channel
from flower_aircomp.transceivers.transceiver import Design, Transceiver

_DEFAULT_THRESHOLD = 0.1


class Inversion(Transceiver):
    """Clients under the `threshold` stay silent, and all others arrive equally loud.

    That amplitude follows from the power limit and the channel's statistics alone.

    >>> from flower_aircomp.channels.rayleigh import Rayleigh
    >>> Inversion(threshold=0.25).design([2, 0.4], Rayleigh())
    Design(precoders=[0.25, 0], amplitude=0.5)
    """

    name = "inversion"

    threshold: Annotated[Real, Field(gt=0, le=100)] | None = None
    power: Literal["peak", "average"] = "peak"

    def design(self, estimates: Sequence[complex], channel: Channel) -> Design:
        cutoff = self.threshold or channel.floor or _DEFAULT_THRESHOLD
        amplitude = math.sqrt(cutoff if self.power == "peak" else _average_limit(channel, cutoff))
        precoders = [0 if abs(gain) ** 2 < cutoff else amplitude / gain for gain in estimates]
        return Design(precoders, amplitude)


@functools.lru_cache(maxsize=64)
def _average_limit(channel: Channel, cutoff: float) -> float:
    """The received power at which the client that spends most has a mean power of 1."""
    if channel.floor:
        return max(cutoff, channel.floor)
    if (cost := channel.inverse_gain(cutoff)) < 1e-12:
        raise SettingError(
            f"threshold={cutoff:g} silences every client on channel={channel.spec!r}. Lower it."
        )
    return 1 / cost
