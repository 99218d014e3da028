"""The checks that every channel must pass."""

import numpy as np

from flower_aircomp.base.specs import build
from flower_aircomp.base.user_code.explaining import in_words
from flower_aircomp.channels.channel import Channel, Gains, draw_links
from flower_aircomp.channels.fading_channel import FadingChannel

_ROUNDS = 20


def check_channel(channel: Channel, clients: int = 3) -> None:
    """Raise `AssertionError`, with the reason, if `channel` breaks the contract of `Channel`.

    The checks run 20 seeded rounds. They cover the spec, the gains' shape, that a seed fixes them,
    and what `rotates`, `perfect`, `floor` and `mean_gain_in` claim. A `FadingChannel` is also tried
    with several subcarriers and antennas.

    Parameters
    ----------
    channel : Channel
        The object to check, with its options.
    clients : int, default 3
        The number of clients to draw gains for.

    Examples
    --------
    >>> from flower_aircomp.channels import make_channel
    >>> check_channel(make_channel("rician:k-db=3"))
    """
    with in_words(f"Checking channel={channel} in rounds 1 to {_ROUNDS}"):
        _check(channel, clients)
    if isinstance(channel, FadingChannel) and 1 in channel.shape:
        larger = {"subcarriers": max(channel.subcarriers, 3), "antennas": max(channel.antennas, 4)}
        with in_words(f"With subcarriers={larger['subcarriers']},antennas={larger['antennas']}"):
            _check(type(channel)(**channel.model_dump() | larger), clients)


def _check(channel: Channel, clients: int) -> None:
    rebuilt = build("channel", channel.spec, {channel.name: type(channel)})
    _require(rebuilt == channel, f"its spec '{channel.spec}' builds another channel")
    numbers = range(1, _ROUNDS + 1)
    rounds = [draw_links(channel, 1, number, range(clients)) for number in numbers]
    shapes = {gains.shape for gains, _ in rounds}
    _require(len(shapes) == 1, "the gains' shape changes between rounds")
    in_reverse = draw_links(channel, 1, 1, range(clients)[::-1])
    _require(
        np.array_equal(np.flip(in_reverse, 1), rounds[0]),
        "its gains depend on more than the seed, the round and the client; draw from `rng`",
    )
    gains, estimates = np.swapaxes(rounds, 0, 1)
    _require(
        channel.rotates or not np.imag(rounds).any(), "`rotates` is false, but gains are complex"
    )
    _require(
        not channel.perfect or np.array_equal(gains, estimates),
        "`perfect` is true, but estimates differ from gains. Make that property false",
    )
    _check_mean_gains(channel, gains)
    powers = np.abs(estimates[estimates != 0]) ** 2
    _require((powers >= channel.floor * (1 - 1e-9)).all(), "a power gain is under its `floor`")


def _check_mean_gains(channel: Channel, gains: Gains) -> None:
    """Hold the `gains` of each round and client against `mean_gain_in`, for a gross error."""
    if type(channel).mean_gain_in is Channel.mean_gain_in:
        return
    powers = (np.abs(gains) ** 2).mean(axis=(2, 3))
    ratios = [
        power / channel.mean_gain_in(1, index + 1, client)
        for (index, client), power in np.ndenumerate(powers)
        if power
    ]
    ratio = np.mean(ratios or 1)
    _require(0.1 < ratio < 10, f"its power gains are {ratio:.3g} times what `mean_gain_in` states")


def _require(holds: object, reason: str) -> None:
    if not holds:
        raise AssertionError(f"The channel breaks its contract: {reason}.")
