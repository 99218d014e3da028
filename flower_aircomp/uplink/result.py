"""What came of a round, wherever its signals were added."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from flower_aircomp.channels.slot import Power
from flower_aircomp.uplink.receiver.mean import average

Means = dict[str, NDArray[Any]]
"""By tensor: its base plus the mean update. Whole numbers are float64."""


@dataclass
class SlotResult:
    """What came of one slot."""

    invited: Mapping[int, float]
    """Their weights."""
    gains_db: NDArray[Any]
    """Each invited client's power gain."""
    silent: list[int]
    """Those that the transceiver did not select."""
    powers: Mapping[int, Power]
    """Of those heard."""
    divisor: float
    """The weight that its sum is divided by."""
    signal_uses: int = 0
    """The channel uses that a mean power is over."""
    arrived: NDArray[Any] | None = None
    """For each client in `heard`, the weight with which it is in the sum, if not its own."""
    metrics: dict[str, float] = field(default_factory=dict)
    users_counts: Mapping[str, int] = field(default_factory=dict)
    """What a user's code has counted in the noisy sum, through `Frame.tell`."""
    mean: Means | None = None
    """None if too few were heard, or its sum was discarded."""
    discarded: bool = False

    @property
    def heard(self) -> dict[int, float]:
        """The weights of those heard."""
        return {client: self.invited[client] for client in sorted(self.powers)}

    @property
    def members(self) -> Mapping[int, float]:
        """The weights of those that its mean speaks for: those heard, or else those invited."""
        return self.heard or self.invited

    @property
    def weight(self) -> float:
        """What its mean counts for among the groups."""
        return 0.0 if self.mean is None else self.divisor


@dataclass
class RoundResult:
    """A slot for each group, or none if the round was not worth opening one."""

    slots: list[SlotResult] = field(default_factory=list)
    silenced: list[int] = field(default_factory=list)
    """The clients that had an update to send, but that the transceiver did not select."""
    metrics: dict[str, float] = field(default_factory=dict)

    @property
    def heard(self) -> list[int]:
        """All clients whose signal is in a sum."""
        return sorted(client for slot in self.slots for client in slot.powers)

    @property
    def decoded(self) -> list[SlotResult]:
        """The slots that have a mean. A round with none is skipped."""
        return [slot for slot in self.slots if slot.mean is not None]

    @property
    def discarded(self) -> bool:
        """Whether a sum was known to be wrong, and was not used for that reason."""
        return any(slot.discarded for slot in self.slots)

    @property
    def used(self) -> list[int]:
        """The clients whose update is in a mean."""
        return sorted(client for slot in self.decoded for client in slot.powers)

    def mean(self) -> Means:
        """The mean over the groups, by their weights. It is empty for a skipped round."""
        means = [slot.mean for slot in self.slots if slot.mean is not None]
        if len(means) < 2:
            return dict(means[0]) if means else {}
        weights = [slot.weight for slot in self.decoded]
        return {
            name: average([mean[name] for mean in means], weights, first)
            for name, first in means[0].items()
        }
