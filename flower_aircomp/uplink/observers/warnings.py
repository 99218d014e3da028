"""What is allowed, but likely not what the user meant. Each warning is given once in a run."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from flower_aircomp.base.events.event import RunWarning, Warn
from flower_aircomp.base.events.flower import ValuesInMetric
from flower_aircomp.base.events.rounds import (
    CopiedTensors,
    DeadZone,
    IdenticalTensors,
    InfiniteEpsilon,
    LevelsChanged,
    NothingOnAir,
    RepeatedRound,
    StateOutsideCheckpoint,
    UnchangedTensors,
    UnusedBypass,
)
from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.codes import Code, DigitalCode
from flower_aircomp.config.round_settings import BYPASS, NO_BYPASS, RoundSettings
from flower_aircomp.uplink.interfaces import Clients
from flower_aircomp.uplink.layout import Layout, matches
from flower_aircomp.uplink.observers.differences import Differences
from flower_aircomp.uplink.observers.observer import Metrics, Observer
from flower_aircomp.uplink.observers.physics import Physics
from flower_aircomp.uplink.observers.radio_warnings import radio_warnings
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.receiver.reception import Reception
from flower_aircomp.uplink.result import RoundResult, SlotResult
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

    def __init__(self, settings: RoundSettings, warn: Warn) -> None:
        self._settings = settings
        self._warn = warn
        self._hidden = HiddenState()
        self._given: set[Hashable] = set()
        self._has_seen_the_radio = False
        self._seen_layouts: set[str] = set()

    def once(self, warning: RunWarning) -> None:
        """Give a warning, unless one on its topic was given."""
        if warning.topic not in self._given:
            self._given.add(warning.topic)
            self._warn(warning)

    def begin_round(self, clients: int, say: Callable[[str], None]) -> None:
        """Call this before any stage works, in a run of so many clients. `say` gets mere notes."""
        stages = self._settings.stages
        if clients and not self._has_seen_the_radio:
            for warning in radio_warnings(self._settings, clients):
                self.once(warning)
            for message in stages.notes(clients):
                say(message)
            self._has_seen_the_radio = True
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
            self.once(InfiniteEpsilon())
        for stage, place in self._hidden.changes():
            self.of_hidden_state(stage.name, place)
        return {}

    def of_a_repeated_round(self, number: int) -> None:
        """It was played before, on other updates."""
        same = "gains" if self._settings.mechanism else "gains and noise"
        self.once(
            RepeatedRound(number, same),
        )

    def _of_levels(self, before: State, after: State) -> None:
        """Under a code that saturates, the mean's scale follows the level that was assumed."""
        if not (before.ranges and after.ranges and self._settings.bound == "previous"):
            return
        assumed = sum(before.ranges.levels) if before.ranges.slopes else 0
        true = sum(after.ranges.levels)
        if assumed and true and not 2 / 3 < true / assumed < 3 / 2:
            self.once(
                LevelsChanged(true / assumed),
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
                DeadZone(str(code), slope),
            )

    def of_hidden_state(self, stage: str, place: str) -> None:
        """A user's stage changed something while it worked."""
        self.once(
            StateOutsideCheckpoint(stage, place),
        )

    def _of_updates(self, layout: Layout, offers: Offers, statistics: Mapping[str, str]) -> None:
        """The first updates of each layout."""
        if layout.digest in self._seen_layouts:
            return
        self._seen_layouts.add(layout.digest)
        self._of_bypass(layout, statistics)
        if not layout.starts[-1]:
            self.once(
                NothingOnAir(),
            )
            return
        if not self._settings.mechanism:
            self._of_waste(layout, offers)

    def of_values_beside(self, layout: Layout, count: int, metric: str) -> None:
        """So many values reach the server exactly, in a metric of a reply."""
        share = count / max(count + layout.starts[-1], 1)
        if share >= _LARGE_SHARE and count > _FEW_VALUES:
            self.once(ValuesInMetric(share, metric))

    def _of_bypass(self, layout: Layout, statistics: Mapping[str, str]) -> None:
        names = [*layout.shapes, *statistics.values()]
        for pattern in sorted(
            set(self._settings.bypass.split(",")) - {NO_BYPASS, *BYPASS.split(",")}
        ):
            if not any(matches(name, pattern) for name in names):
                self.once(
                    UnusedBypass(pattern, listed(layout.shapes)),
                )

    def _of_waste(self, layout: Layout, offers: Offers) -> None:
        still = offers.still_tensors
        kinds: dict[Callable[[float, str], RunWarning], list[str]] = {
            UnchangedTensors: [],
            CopiedTensors: [],
            IdenticalTensors: [],
        }
        seen = set()
        for index, name in enumerate(layout.names):
            marks = tuple(offers.marks[:, index].tolist())
            if index in still:
                kinds[UnchangedTensors].append(name)
            elif (layout.shapes[name], marks) in seen:
                kinds[CopiedTensors].append(name)
            elif marks[1:] and len(set(marks)) == 1:
                kinds[IdenticalTensors].append(name)
            seen.add((layout.shapes[name], marks))
        sizes = dict(zip(layout.names, np.diff(layout.starts).tolist(), strict=True))
        for kind, names in kinds.items():
            count = sum(sizes[name] for name in names)
            share = count / layout.starts[-1]
            if _LARGE_SHARE <= share < 1 and count > _FEW_VALUES:
                self.once(kind(share, listed(names)))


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
