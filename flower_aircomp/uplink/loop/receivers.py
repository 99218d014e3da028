"""Several receivers in one program, each with draws of its own."""

import math
import weakref
from typing import Any

from pydantic import Field

from flower_aircomp.base.numerics.streams import stream_key
from flower_aircomp.base.specs import Integer, Options
from flower_aircomp.uplink.loop.warnings import LoopWarnings
from flower_aircomp.uplink.settings import RoundSettings
from flower_aircomp.uplink.state import State


class Receiver(Options):
    """Which base station or peer listens, in the run of which seed."""

    seed: Integer = Field(0, ge=0, lt=2**63)
    receiver: Integer = Field(0, ge=0)

    @property
    def own_seed(self) -> int:
        """That of all its draws."""
        if not self.receiver:
            return self.seed
        return int(stream_key(self.seed, "receiver", client=self.receiver)) % 2**63


_last_played: weakref.WeakKeyDictionary[LoopWarnings, tuple[Any, int, Any]] = (
    weakref.WeakKeyDictionary()
)
"""By each living loop: its settings, its last round, and the ranges of that round's updates."""


def warn_of_twins(settings: RoundSettings, state: State, warnings: LoopWarnings) -> None:
    """Warn if another object has just played this round, with the same draws on other updates."""
    if not settings.has_channel or (settings.snr_db == math.inf and settings.channel == "awgn"):
        return
    config = settings.to_config()
    for other, (its_config, number, ranges) in list(_last_played.items()):
        is_twin = other is not warnings and (number, its_config) == (state.round, config)
        if is_twin and ranges != state.ranges:
            warnings.once(
                "twins",
                "Another AirComp has the same settings and seed, and so the same gains and noise. "
                "If the two are different base stations or peers, give each its own receiver=.",
            )
    _last_played[warnings] = config, state.round, state.ranges
