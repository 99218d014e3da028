"""The checks that every channel must pass."""

import numpy as np

from flower_aircomp.base.specs import build
from flower_aircomp.channels.channel import Channel, draw_links


def check_channel(channel: Channel, clients: int = 3) -> None:
    """Raise `AssertionError`, with the reason, if `channel` breaks the contract of `Channel`.

    The checks cover the spec, the gains' shape, that a seed fixes them, and the traits.
    """
    rebuilt = build("channel", channel.spec, {channel.name: type(channel)})
    _require(rebuilt == channel, f"its spec '{channel.spec}' builds another channel")
    try:
        rounds = [draw_links(channel, 1, number, range(clients)) for number in range(1, 21)]
    except ValueError as error:
        raise AssertionError(str(error)) from None
    _require(len({own.shape for own, _ in rounds}) == 1, "the gains' shape changes between rounds")
    again = draw_links(channel, 1, 1, range(clients)[::-1])
    _require(
        np.array_equal(np.flip(again, 1), rounds[0]),
        "its gains depend on more than the seed, the round and the client; draw from `rng`",
    )
    gains, estimates = np.swapaxes(rounds, 0, 1)
    _require(
        channel.rotates or not np.imag(rounds).any(), "`rotates` is false, but gains are complex"
    )
    _require(
        not channel.perfect or np.array_equal(gains, estimates),
        "`perfect` is true, but estimates differ from gains",
    )
    powers = np.abs(estimates[estimates != 0]) ** 2
    _require((powers >= channel.floor * (1 - 1e-9)).all(), "a power gain is under its `floor`")


def _require(holds: object, reason: str) -> None:
    if not holds:
        raise AssertionError(f"The channel breaks its contract: {reason}.")
