"""What lasts from round to round at the receiver."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from pydantic import BaseModel

from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.uplink.batchnorm import running_statistics
from flower_aircomp.uplink.feedback.references import References
from flower_aircomp.uplink.layout import Layout, Tensors, matches
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.scaling.scale import Ranges
from flower_aircomp.uplink.transmitter.announcement import Shared


class State(BaseModel):
    """All that later rounds depend on, but for what the clients carry.

    It is a value. Only `play_round` changes one, and only the copy that `next_round` gave it.
    """

    round: int = 0
    """The last that was played."""
    restarts: int = 0
    """How often a run began anew from this state."""
    layout: Layout | None = None
    """Of the last updates."""
    ranges: Ranges | None = None
    fresh_peak: float = 0.0
    """The largest weighted magnitude in them, before the carry and the compression."""
    statistics: dict[str, str] = {}
    """By each tensor that was looked at, the running statistic that it is, or ""."""
    weights: dict[int, float] = {}
    """As last reported."""
    last_used: dict[int, int] = {}
    """The last round whose model took in the client's update."""
    last_idle: dict[int, int] = {}
    """The last round in which the client's weight was 0."""
    shares: dict[int, float] = {}
    """Where clients keep residuals: each one's share of the weight when it last had an update."""
    energy: dict[int, float] = {}
    """Spent so far."""
    privacy_loss: dict[int, float] = {}
    """The sum of 1/z^2 over the rounds in which it was heard, for their noise multipliers z.

    NaN once it was heard in a round that the analysis does not cover."""
    stages: dict[str, Any] = {}
    """Plain data: the `state` of the "transceiver", the "code" and each group's "windows"; the
    "references"; and for stages that share, what they last "decoded" and now have "shared"."""

    @property
    def shared(self) -> Shared:
        """For the round that is about to be played."""
        return Shared(**self.stages.get("shared", {}))

    @property
    def references(self) -> References:
        """Of difference coding."""
        return References(**self.stages.get("references", {}))

    def without_references(self) -> Self:
        """The state from which all clients start difference coding again."""
        stages = {stage: kept for stage, kept in self.stages.items() if stage != "references"}
        return self.model_copy(update={"stages": stages})

    def knows(self, weights: Mapping[int, float]) -> bool:
        """Whether these clients have all reported these weights before."""
        return all(self.weights.get(client) == weight for client, weight in weights.items())

    def before_round(self, number: int) -> Self:
        """The state from which that round is played.

        A round that was played before begins a new run, in which the stages remember nothing. The
        privacy that was spent is never forgotten.
        """
        fields: dict[str, Any] = {"round": number - 1}
        if number <= self.round:
            fields |= {"last_used": {}, "last_idle": {}, "shares": {}, "energy": {}, "stages": {}}
            fields["restarts"] = self.restarts + 1
        return self.model_copy(update=fields)

    def having_seen(self, tensors: Tensors, are_a_model: bool) -> Self:
        """The state that knows which of these tensors are BatchNorm's running statistics.

        A tensor is judged once, since training changes the values that give it away.
        """
        new = [name for name in tensors if name not in self.statistics]
        if not new:
            return self
        found = running_statistics(tensors, by_value=are_a_model)
        statistics = self.statistics | {name: found.get(name, "") for name in new}
        return self.model_copy(update={"statistics": statistics})

    def bypassed_statistics(self, names: Iterable[str], bypass: str) -> list[str]:
        """Those of these tensors that skip the channel as statistics, whatever their names."""
        kinds = {name: self.statistics[name] for name in names}
        return [name for name, kind in kinds.items() if kind and matches(kind, bypass)]

    def next_round(self) -> Self:
        """A copy for the next round to change."""
        changing = ("weights", "last_used", "last_idle", "shares", "energy", "privacy_loss")
        fields: dict[str, Any] = {name: dict(getattr(self, name)) for name in changing}
        transceiver = copied(self.stages.get("transceiver", {}))
        fields["stages"] = self.stages | {"transceiver": transceiver}
        fields["round"] = self.round + 1
        return self.model_copy(update=fields)

    def windows_of(self, group: int) -> dict[Any, Any]:
        """The state of each of the compression's windows in a group's slot."""
        windows: dict[Any, Any] = self.stages.get(_windows_key(group), {})
        return windows

    def keep_windows(self, group: int, windows: Mapping[Any, Any]) -> None:
        """Keep a copy of the state of each of the compression's windows in a group's slot."""
        self.stages[_windows_key(group)] = {
            window: copied(kept, "window.state") for window, kept in windows.items() if kept
        }

    def take_in_round(
        self, layout: Layout, offers: Offers, ranges: Ranges, used: Iterable[int]
    ) -> None:
        """Take in a round's offers, their ranges, and the clients whose updates were used."""
        self.stages["transceiver"] = copied(self.stages["transceiver"], "info.state")
        self.stages.pop("shared", None)
        self.stages = {stage: kept for stage, kept in self.stages.items() if kept}
        self.weights |= offers.weights
        self.weights |= dict.fromkeys(offers.idle, 0.0)
        self.last_used |= dict.fromkeys(used, self.round)
        self.last_idle |= dict.fromkeys(offers.idle, self.round)
        if offers:
            self.layout = layout
            self.ranges = ranges
            self.fresh_peak = offers.fresh_peak


def _windows_key(group: int) -> str:
    return f"windows {group}" if group else "windows"
