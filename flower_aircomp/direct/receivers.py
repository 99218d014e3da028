"""Several receivers in one program, each with draws of its own."""

import math
import weakref
from typing import Any

from pydantic import Field

from flower_aircomp.base.events.loop import TwinReceivers
from flower_aircomp.base.numerics.streams import stream_key
from flower_aircomp.base.specs import Integer, Options
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.direct.warnings import LoopWarnings
from flower_aircomp.uplink.state import State


class ReceiverId(Options):
    """Which base station or peer listens, in the run of which seed."""

    seed: Integer = Field(0, ge=0, lt=2**63)
    receiver: Integer = Field(0, ge=0)

    @property
    def own_seed(self) -> int:
        """That of all its draws."""
        if not self.receiver:
            return self.seed
        return int(stream_key(self.seed, "receiver", client=self.receiver)) % 2**63


_just_begun = weakref.WeakKeyDictionary[object, tuple[Any, Any]]()
"""By each living object that has played one round: its settings, and the ranges of its updates."""


def warn_of_twins(
    owner: object, settings: RoundSettings, state: State, warnings: LoopWarnings
) -> None:
    """Warn if another object has just begun too, with the same draws on other updates."""
    _just_begun.pop(owner, None)
    is_random = settings.snr_db < math.inf or settings.channel != "awgn"
    if not (state.round == 1 and settings.has_channel and is_random):
        return
    config = settings.to_config()
    others = list(_just_begun.values())
    if any(its_config == config and ranges != state.ranges for its_config, ranges in others):
        warnings.once(
            TwinReceivers(),
        )
    _just_begun[owner] = config, state.ranges
