"""The two ways in which `AirComp` takes a mean: over the air, or with no channel."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from flower_aircomp.base import limits
from flower_aircomp.base.events.loop import (
    ImpairmentsWithoutChannel,
    NoFloats,
    PrivacyWithoutChannel,
    TensorsChanged,
)
from flower_aircomp.channels.slot import Power
from flower_aircomp.codes.frame import Values
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.direct.inputs import Inputs
from flower_aircomp.direct.warnings import LoopWarnings
from flower_aircomp.uplink.groups import Grouping
from flower_aircomp.uplink.layout import Layout, Tensors, flat_reals
from flower_aircomp.uplink.local.gathering import gather
from flower_aircomp.uplink.local.medium import Memory
from flower_aircomp.uplink.observers.client_table import SHARES, client_table, in_units, share_table
from flower_aircomp.uplink.observers.diagnostics import diagnostics
from flower_aircomp.uplink.parts import Uplink
from flower_aircomp.uplink.receiver.mean import average
from flower_aircomp.uplink.result import Means, RoundResult, SlotResult
from flower_aircomp.uplink.round import play_round
from flower_aircomp.uplink.sharing import announce
from flower_aircomp.uplink.state import State

Carries = Mapping[int, Values]
"""By client, what it holds for its next update."""
_COLUMNS = ("heard", "gain-db", "power", "energy")


class Played(NamedTuple):
    """A round of a user's own loop, and what it leaves for the next."""

    state: State
    carries: Carries
    result: RoundResult
    mean: Means
    clients: dict[str, Any]
    """Columns with a row for each client."""


class OverTheAir:
    """Plays a round with its clients and its medium in this process."""

    def __init__(
        self, settings: RoundSettings, warnings: LoopWarnings, say: Callable[[str], None]
    ) -> None:
        self._settings = settings
        self._warnings = warnings
        self._say = say
        self._uplink = Uplink(settings)
        self._uplink.scaling.check_budget(State())

    def play(self, state: State, carries: Carries, inputs: Inputs, tensors: Tensors) -> Played:
        """The round after `state`, of updates that are shaped as `tensors`."""
        settings = self._settings
        uplink = self._uplink
        stages = settings.stages
        warnings = self._warnings
        highest = max(inputs, default=-1)
        are_numbered = highest < limits.CLIENTS
        warnings.begin_round(highest + 1 if are_numbered else len(inputs), self._say)
        state = state.having_seen(tensors, are_a_model=False)
        layout = layout_of(tensors, state, settings.bypass_patterns)
        if carries and state.layout and state.layout.digest != layout.digest:
            warnings.once(TensorsChanged())
            carries = {}
            state = state.without_references()

        state, announcement = announce(uplink, state, layout)
        updates = ((client, given.weight, given.tensors) for client, given in inputs.items())
        clients, left_out = gather(uplink.transmitter, layout, {}, announcement, carries, updates)
        for client, error in left_out.items():
            raise inputs[client].not_finite(error.name)
        observers = [*diagnostics(settings, clients.exact_mean), warnings]
        state, result = play_round(uplink, state, clients, Memory(), observers)

        mean = result.mean()
        warnings.of_whole_models(layout, [inputs[client] for client in result.used], mean)
        warnings.of_the_downlink()
        warnings.of_a_lost_round(result)
        table = client_table(state.round, inputs, result, uplink.scaling.tells_energy)
        columns = _columns(table, result)
        columns |= in_units(stages.cell, settings.seed, inputs, table["energy"])
        return Played(state, clients.carries, result, mean, columns)

    def download(self, state: State, tensors: Tensors, client: int) -> Tensors:
        """A model's tensors as that client gets them in the round after `state`."""
        transmitter = self._uplink.transmitter
        if not transmitter.impairments.has("download"):
            return tensors
        self._warnings.has_downloaded = True
        layout = layout_of(
            tensors, state.having_seen(tensors, True), self._settings.bypass_patterns
        )
        return {**tensors, **transmitter.download(tensors, layout, state.round + 1, client)}


def _columns(table: Any, result: RoundResult) -> dict[str, Any]:
    shares = share_table(0, table["client"].tolist(), result)
    return {name: table[name] for name in _COLUMNS} | {name: shares[name] for name in SHARES}


def layout_of(tensors: Tensors, state: State, bypass: str) -> Layout:
    """Lay the tensors out. Their order on the air stays, whichever client's dict comes first."""
    last = state.layout
    order = last.names if last and last.shapes.keys() == tensors.keys() else []
    spared = state.bypassed_statistics(tensors, bypass)
    return Layout.of(tensors, bypass, spared, [*order, *tensors])


class NoChannel:
    """For `code="none"`: the exact mean, at no cost. It goes around the round."""

    def __init__(self, settings: RoundSettings, warnings: LoopWarnings) -> None:
        self._settings = settings
        self._warnings = warnings
        if str(settings.privacy) != "none":
            warnings.once(PrivacyWithoutChannel())
        if str(settings.impairments) != "none":
            warnings.once(ImpairmentsWithoutChannel())

    def download(self, state: State, tensors: Tensors, client: int) -> Tensors:
        """A model's tensors as they are."""
        return tensors

    def play(self, state: State, carries: Carries, inputs: Inputs, tensors: Tensors) -> Played:
        """The round after `state`, of updates that are shaped as `tensors`."""
        for client in inputs.values():
            for name, tensor in client.tensors.items():
                if client.weight and not np.isfinite(tensor).all():
                    raise client.not_finite(name)
        number = state.round + 1
        weights = {client: given.weight for client, given in inputs.items() if given.weight}
        result = RoundResult()
        mean: Means = {}
        if len(weights) >= self._settings.min_heard:
            grouping = Grouping(self._settings.groups, self._settings.seed)
            groups = grouping.deal(weights, number)
            result.slots = [_exact_group(inputs, group) for group in groups]
            mean = result.mean() if len(groups) == 1 else _exact_mean(inputs, weights)
        result.metrics = {
            "aircomp-heard": len(result.heard),
            "aircomp-silenced": 0,
            "aircomp-skipped": int(not result.slots),
            "aircomp-channel-uses": 0,
        }
        floats = [flat_reals(mean[name]) for name in mean if tensors[name].dtype.kind in "fc"]
        if mean and not floats:
            self._warnings.once(NoFloats())
        count = sum(tensor.size for tensor in floats)
        if self._settings.diagnostics and count:
            power = sum(float(np.square(tensor).sum()) for tensor in floats) / count
            result.metrics["aircomp-total-mse"] = 0.0
            result.metrics["aircomp-mean-power"] = power
            result.metrics["aircomp-slope"] = 1.0
        table = client_table(number, inputs, result)
        columns = _columns(table, result)
        return Played(state.model_copy(update={"round": number}), carries, result, mean, columns)


def _exact_group(inputs: Inputs, weights: Mapping[int, float]) -> SlotResult:
    no_gains = np.full(len(weights), np.nan)
    no_powers = dict.fromkeys(weights, Power(0.0, 0.0))
    mean = _exact_mean(inputs, weights)
    return SlotResult(weights, no_gains, [], no_powers, sum(weights.values()), mean=mean)


def _exact_mean(inputs: Inputs, weights: Mapping[int, float]) -> Means:
    updates = [inputs[client].tensors for client in weights]
    return {
        name: average([update[name] for update in updates], list(weights.values()), first)
        for name, first in updates[0].items()
    }
