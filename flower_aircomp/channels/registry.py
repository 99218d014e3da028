"""Turns a spec into a channel."""

from flower_aircomp.base.registry import Registry
from flower_aircomp.channels.channel import Channel

CHANNELS = Registry(
    "channel",
    Channel,  # type: ignore[type-abstract]
    "flower_aircomp.channels",
    {
        "awgn": "flower_aircomp.channels.builtin.awgn:Awgn",
        "rayleigh": "flower_aircomp.channels.builtin.rayleigh:Rayleigh",
        "rician": "flower_aircomp.channels.builtin.rician:Rician",
        "multipath": "flower_aircomp.channels.builtin.multipath:Multipath",
        "file": "flower_aircomp.channels.builtin.file:File",
    },
)


def make_channel(spec: str) -> Channel:
    """Build the channel that a spec names.

    Parameters
    ----------
    spec : str
        A name with any options, as in "rician:k-db=3". Case and spaces do not matter.

    Returns
    -------
    Channel

    Examples
    --------
    >>> make_channel("Rician: K_dB = 3").spec
    'rician:k-db=3'
    """
    return CHANNELS.build(spec)
