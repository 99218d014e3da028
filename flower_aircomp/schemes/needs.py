"""What some schemes need of a channel."""

from flower_aircomp.channels.channel import Channel, draw_paths


def several_antennas(channel: Channel) -> str:
    """Object to a single antenna."""
    gains, _ = draw_paths(channel, 0, 1, [])
    if gains.direct.shape[2] > 1:
        return ""
    return (
        "Its clients know no gains, so the server needs several antennas to align them, as in "
        "channel=rayleigh:antennas=64."
    )


def a_surface(channel: Channel) -> str:
    """Object to a channel with no reflecting surface."""
    gains, _ = draw_paths(channel, 0, 1, [])
    if gains.reflected is not None:
        return ""
    return "It steers a reflecting surface, so give one, as in channel=rayleigh:surface=40."


def has_gains(channel: Channel) -> bool:
    """Whether a channel is more than plain noise, also in a cell."""
    return channel.spec.partition(":")[0] != "awgn"
