"""What a named scheme is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from flower_aircomp.channels.channel import Channel
from flower_aircomp.schemes.needs import has_gains

UNCODED = {"code": "analog:power=average", "normalize": "model"}
"""Analog transmission as the papers have it: an average power limit, and one range."""
THRESHOLDS = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)
"""The power gains worth trying as the threshold of channel inversion."""
SHARED_SCALE = "All clients share the scale of the largest update, and its mean is not removed."


class Check(NamedTuple):
    """A closed form that one column of a `sweep` of the scheme must meet."""

    claim: str
    arguments: Mapping[str, Any]
    """The keywords of `sweep`, beside the scheme."""
    column: str
    expected: Callable[[], float]


@dataclass(frozen=True)
class Scheme:
    """What the clients and the server of one paper do. It never sets the channel or the SNR."""

    name: str
    summary: str
    paper: str
    settings: Mapping[str, Any]
    """By key. Every other setting that a scheme fixes has its default."""
    departs: str
    """Where ours differs from the paper."""
    check: Check | None
    tune: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """The options that are worth tuning, each with its values in order."""
    tune_on_fading: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Further ones, which have no use where all gains are 1."""
    objection: Callable[[Channel], str] = lambda _: ""
    """Says why the scheme cannot use a channel, where its components would not refuse that."""

    def options_on(self, channel: Channel) -> dict[str, Sequence[Any]]:
        """Return the options that are worth tuning on a channel."""
        return {**self.tune, **(self.tune_on_fading if has_gains(channel) else {})}
