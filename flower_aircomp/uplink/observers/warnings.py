"""What is allowed, but likely not what the user meant. Each warning is given once in a run."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.codes import Code, DigitalCode
from flower_aircomp.uplink.interfaces import Clients
from flower_aircomp.uplink.layout import Layout, matches
from flower_aircomp.uplink.observers.differences import Differences
from flower_aircomp.uplink.observers.observer import Metrics, Observer
from flower_aircomp.uplink.observers.physics import Physics
from flower_aircomp.uplink.observers.radio_warnings import radio_warnings
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.receiver.reception import Reception
from flower_aircomp.uplink.result import RoundResult, SlotResult
from flower_aircomp.uplink.settings import BYPASS, NO_BYPASS, RoundSettings
from flower_aircomp.uplink.state import State

_LARGE_SHARE = 0.2
_FEW_VALUES = 16
_DEAD_ZONE = 0.3


def listed(names: Iterable[str]) -> str:
    """The first few names, in quotes."""
    names = list(names)
    first = ", ".join(f"'{name}'" for name in names[:6])
    return f"{first} and more" if len(names) > 6 else first


class Warnings(Observer):
    """Observes all rounds of a run."""

    def __init__(self, settings: RoundSettings, warn: Callable[[str], None]) -> None:
        self._settings = settings
        self._warn = warn
        self._hidden = HiddenState()
        self._given: set[str] = set()
        self._seen_layouts: set[str] = set()

    def once(self, topic: str, message: str) -> None:
        """Warn, unless that was done on this topic."""
        if topic not in self._given:
            self._given.add(topic)
            self._warn(message)

    def begin_round(self, clients: int, say: Callable[[str], None]) -> None:
        """Call this before any stage works, in a run of so many clients. `say` gets mere notes."""
        stages = self._settings.stages
        if clients and "radio" not in self._given:
            for message in radio_warnings(self._settings, clients):
                self.once(message, message)
            for message in stages.notes(clients):
                say(message)
            self._given.add("radio")
        members = stages.compression, stages.code, stages.channel, stages.fitted_transceiver
        self._hidden = HiddenState(*members, *stages.impairments.members)

    def slot_ended(self, reception: Reception, result: SlotResult) -> Metrics:
        self._differences.slot_ended(reception, result)
        return self._physics.slot_ended(reception, result)

    @functools.cached_property
    def _physics(self) -> Physics:
        return Physics(self._settings, self.once)

    @functools.cached_property
    def _differences(self) -> Observer:
        settings = self._settings
        return Differences(settings, self.once) if settings.difference_coding else Observer()

    def round_ended(
        self, before: State, after: State, clients: Clients, result: RoundResult
    ) -> Metrics:
        self._differences.round_ended(before, after, clients, result)
        if clients.offers:
            self._of_levels(before, after)
            self._of_dead_zone(clients, after)
            self._of_updates(clients.layout, clients.offers, after.statistics)
        if result.metrics.get("aircomp-epsilon") == math.inf:
            self.once("epsilon", "With no noise there is no privacy: epsilon is infinite.")
        for stage, place in self._hidden.changes():
            self.of_hidden_state(stage.name, place)
        return {}

    def of_a_repeated_round(self, number: int) -> None:
        """It was played before, on other updates."""
        same = "gains" if self._settings.scaling.secret else "gains and noise"
        self.once(
            "repeat",
            f"Round {number} was played before, and the same seed and round give the same {same}. "
            "For fresh ones, count the rounds on, or change the seed or the receiver.",
        )

    def _of_levels(self, before: State, after: State) -> None:
        """Under a code that saturates, the mean's scale follows the level that was assumed."""
        if not (before.ranges and after.ranges and self._settings.bound == "previous"):
            return
        assumed = sum(before.ranges.levels) if before.ranges.slopes else 0
        true = sum(after.ranges.levels)
        if assumed and true and not 2 / 3 < true / assumed < 3 / 2:
            self.once(
                "levels",
                f"The updates were {true / assumed:.2g} times as large as in the round before. "
                "With a clip and bound=previous, that scales the mean wrongly. Use bound=auto.",
            )

    def _of_dead_zone(self, clients: Clients, state: State) -> None:
        """Rounding to the nearest level takes all values under half a step to zero."""
        code = self._settings.stages.code
        if getattr(code, "rounding", "") != "nearest" or not (code.saturation and state.ranges):
            return
        offers = clients.offers
        levels = (offers.weight_column * offers.levels).max(axis=1, initial=0)
        if not levels.any():
            return
        # Under difference coding, the light clients are heard once the others have sent their part.
        lightest = (
            1.0 if self._settings.difference_coding else levels[levels > 0].min() / levels.max()
        )
        (slope,) = code.gaussian_slope(np.array([lightest]))
        if slope < min(code.saturation, 1) * _DEAD_ZONE:
            self.once(
                "dead zone",
                f"Under code={code}, most of a client's values round to zero, and {slope:.0%} of "
                "its update is left. Lower the clip, or use more levels or rounding=stochastic.",
            )

    def of_hidden_state(self, stage: str, place: str) -> None:
        """A user's stage changed something while it worked."""
        self.once(
            f"state {stage}",
            f"The stage '{stage}' remembers something in {place}. That is in no checkpoint, and "
            "differs between processes and entries, so results may not repeat. Keep it in `state`: "
            "info.state in a transceiver's decide, window.state in a compression's expand, or that "
            "of share. An impairment has none. For a mere cache, use "
            "functools.cached_property.",
        )

    def _of_updates(self, layout: Layout, offers: Offers, statistics: Mapping[str, str]) -> None:
        """The first updates of each layout."""
        if layout.digest in self._seen_layouts:
            return
        self._seen_layouts.add(layout.digest)
        self._of_bypass(layout, statistics)
        if not layout.starts[-1]:
            self.once(
                "nothing",
                "No tensor crosses the channel: the updates hold none of floats that bypass does "
                "not name. The results are those of training with no channel.",
            )
            return
        if not self._settings.scaling.secret:
            self._of_waste(layout, offers)

    def of_values_beside(self, layout: Layout, count: int, what: str) -> None:
        """So many values of an update reach the server exactly."""
        share = count / max(count + layout.starts[-1], 1)
        if share >= _LARGE_SHARE and count > _FEW_VALUES:
            self.once(
                f"beside {what}",
                f"{share:.0%} of the values go around the channel, with no noise and at no cost in "
                f"channel uses: {what}, to send them over the air.",
            )

    def _of_bypass(self, layout: Layout, statistics: Mapping[str, str]) -> None:
        names = [*layout.shapes, *statistics.values()]
        for pattern in sorted(
            set(self._settings.bypass.split(",")) - {NO_BYPASS, *BYPASS.split(",")}
        ):
            if not any(matches(name, pattern) for name in names):
                self.once(
                    f"bypass {pattern}",
                    f"bypass has no effect: '{pattern}' fits no array. A pattern must fit a whole "
                    f"name, and the names are {listed(layout.shapes)}.",
                )

    def _of_waste(self, layout: Layout, offers: Offers) -> None:
        still = offers.still_tensors
        kinds: dict[str, list[str]] = {"unchanged": [], "copies": [], "alike": []}
        seen = set()
        for index, name in enumerate(layout.names):
            marks = tuple(offers.marks[:, index].tolist())
            if index in still:
                kinds["unchanged"].append(name)
            elif (layout.shapes[name], marks) in seen:
                kinds["copies"].append(name)
            elif marks[1:] and len(set(marks)) == 1:
                kinds["alike"].append(name)
            seen.add((layout.shapes[name], marks))
        advice = {
            "unchanged": "that no client changes: {}. Leave them out of the updates",
            "copies": "that equal another in every update, as tied weights do: {}. Send only one",
            "alike": "that are the same from all clients: {}. If they are frozen, leave them out",
        }
        sizes = dict(zip(layout.names, np.diff(layout.starts).tolist(), strict=True))
        for kind, names in kinds.items():
            count = sum(sizes[name] for name in names)
            share = count / layout.starts[-1]
            if _LARGE_SHARE <= share < 1 and count > _FEW_VALUES:
                what = advice[kind].format(listed(names))
                self.once(kind, f"{share:.0%} of the channel uses go to tensors {what}.")


ROTATE_ADVICE = (
    "Quantization is most of the total MSE, since a few large values set each tensor's range. "
    "compression=rotate spreads those out, at almost no cost in channel uses."
)


def is_mostly_quantization(metrics: Mapping[str, Any], code: Code, compression: object) -> bool:
    """Whether a round's error matters, and is neither the channel's nor from what was not sent."""
    total = metrics.get("aircomp-total-mse")
    channel = metrics.get("aircomp-mse")
    whole = metrics.get("aircomp-heard") == metrics.get("aircomp-invited")
    if not total or channel is None or not whole or metrics.get("aircomp-clipped"):
        return False
    large = total > max(2 * channel, 0.05 * metrics["aircomp-mean-power"])
    return bool(large and isinstance(code, DigitalCode) and str(compression) == "none")
