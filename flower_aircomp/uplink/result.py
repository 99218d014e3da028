"""What came of a round's slots, wherever their signals were added."""

import statistics
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from flower_aircomp.channels.slot import Power
from flower_aircomp.uplink.observers.exact_mean import TotalError
from flower_aircomp.uplink.receiver.mean import average
from flower_aircomp.uplink.receiver.slot import Uplink, View


@dataclass
class SlotResult:
    """`mean` is None if too few were heard."""

    uplink: Uplink
    powers: Mapping[int, Power]
    """Of those heard."""
    metrics: dict[str, float] = field(default_factory=dict)
    total: TotalError | None = None
    mean: dict[str, NDArray[Any]] | None = None
    view: Callable[[], View] | None = None

    @property
    def weight(self) -> float:
        """Of those in its mean."""
        return 0.0 if self.mean is None else sum(map(self.uplink.weights.__getitem__, self.powers))


_HIGHEST = ("aircomp-power", "aircomp-peak-power")
_AVERAGED = ("aircomp-effective-snr-db", "aircomp-clipped", "aircomp-error-rate")


@dataclass
class RoundResult:
    """A slot for each group."""

    slots: list[SlotResult] = field(default_factory=list)
    bypass_bytes: int = 0

    @property
    def powers(self) -> dict[int, Power]:
        """Of all who were heard, in the order of their keys."""
        return dict(sorted(pair for slot in self.slots for pair in slot.powers.items()))

    @property
    def decoded(self) -> list[SlotResult]:
        """The slots that have a mean."""
        return [slot for slot in self.slots if slot.mean is not None]

    def require(self, min_heard: int) -> None:
        """Drop the means, unless so many were heard in all."""
        for slot in self.slots if len(self.powers) < min_heard else ():
            slot.mean = None

    def mean(self) -> dict[str, NDArray[Any]]:
        """Over the groups, by their weights. It is empty if there is none."""
        means, weights = [s.mean or {} for s in self.decoded], [s.weight for s in self.decoded]
        if len(means) < 2:
            return dict(*means)
        return {k: average([one[k] for one in means], weights, own) for k, own in means[0].items()}

    def metrics(self) -> dict[str, float]:
        """Costs and counts add up. The errors are those of the weighted mean over the groups."""
        metrics: dict[str, float] = (
            {"aircomp-bypass-bytes": self.bypass_bytes} if self.slots else {}
        )
        weights = [slot.weight for slot in self.slots]
        for key in dict.fromkeys(key for slot in self.slots for key in slot.metrics):
            own = [slot for slot in self.slots if key in slot.metrics]
            values = [slot.metrics[key] for slot in own]
            if key in _HIGHEST or len(self.slots) == 1:
                metrics[key] = max(values)
            elif key in _AVERAGED:
                metrics[key] = statistics.fmean([s.metrics[key] for s in own if s.powers] or values)
            elif key == "aircomp-mse":
                metrics[key] = sum(
                    s.metrics[key] * (s.weight / (sum(weights) or 1)) ** 2 for s in own
                )
            elif key != "aircomp-compression-mse":  # the groups' losses are not independent
                metrics[key] = sum(values)
        if (totals := [slot.total for slot in self.slots if slot.total]) and len(totals) == len(
            weights
        ):
            invited = [sum(slot.uplink.weights.values()) for slot in self.slots]
            metrics |= TotalError.joined(totals, invited, weights).metrics()
        return metrics
