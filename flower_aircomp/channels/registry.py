"""Turns a spec into a channel."""

import functools

from flower_aircomp.base.registry import Registry
from flower_aircomp.channels.channel import Channel

CHANNELS = Registry(
    "channel",
    Channel,  # type: ignore[type-abstract]
    "flower_aircomp.channels",
    {
        "awgn": "flower_aircomp.channels.awgn:Awgn",
        "rayleigh": "flower_aircomp.channels.rayleigh:Rayleigh",
        "rician": "flower_aircomp.channels.rician:Rician",
    },
    reserved=("awgn", "rayleigh", "rician"),
)


@functools.lru_cache(maxsize=64)
def make_channel(spec: str) -> Channel:
    """Build the channel that `spec` names.

    >>> make_channel("Rician: K_dB = 3").spec
    'rician:k-db=3'
    """
    return CHANNELS.build(spec)
