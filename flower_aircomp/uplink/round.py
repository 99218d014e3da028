"""One round over the air. Flower's runtimes, `AirComp` and a sweep all play it here."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.channels.slot import SlotLostError
from flower_aircomp.config.metrics import published
from flower_aircomp.uplink import side_information
from flower_aircomp.uplink.feedback.revision import (
    has_lost_weight,
    offered_weights,
    residual_factors,
    shares_of,
)
from flower_aircomp.uplink.groups import joined_metrics, summed_counts
from flower_aircomp.uplink.interfaces import Clients, Medium, OpenSum
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.observers.observer import Observer, Observers
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.parts import Uplink
from flower_aircomp.uplink.receiver.reception import Reception
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
from flower_aircomp.uplink.result import RoundResult, SlotResult
from flower_aircomp.uplink.state import State

log = logging.getLogger("flwr")

_ATTEMPTS = 3
_COSTS = ("invited", "channel-uses", "clipped", "power", "peak-power", "energy")


class OpenedAhead(NamedTuple):
    """A slot that was opened before the clients trained, so that a round takes one step."""

    slot: SlotPlan
    air: OpenSum


def play_round(
    uplink: Uplink,
    state: State,
    clients: Clients,
    medium: Medium,
    observers: Sequence[Observer] = (),
    ahead: OpenedAhead | None = None,
) -> tuple[State, RoundResult]:
    """Play the round that was announced with `state`, and give the new state and the result.

    `state` is never changed, so a round that fails or is interrupted leaves it whole. A slot that
    was opened `ahead` stands in for the round's only one.
    """
    current = _Round(uplink, state.next_round(), clients, medium, Observers(observers))
    if uplink.settings.carries and not ahead:
        current.revise_carries()
    slots = current.play_slots(ahead)
    result = current.conclude(slots)
    result.metrics |= current.observers.round_ended(state, current.state, clients, result)
    result.metrics = published(result.metrics, uplink.scaling.secret, uplink.settings.diagnostics)
    result.metrics |= summed_counts(slots)
    clients.learn(result)
    return current.state, result


def open_ahead(
    uplink: Uplink,
    state: State,
    layout: Layout,
    weights: Mapping[int, float],
    medium: Medium,
    observers: Sequence[Observer],
) -> OpenedAhead | None:
    """Open the next round's slot now, unless its plan needs a look at the updates."""
    invited = _invited(weights)
    if (
        uplink.stages.needs_norms
        or uplink.grouping.count > 1
        or len(invited) < uplink.settings.min_heard
        or residual_factors(state.shares, shares_of(invited))
        or not uplink.scaling.scale_ahead(state, layout, invited)
    ):
        return None
    ideal = Observers(observers).needs_ideal_sum
    slot = SlotPlan(
        uplink, state.next_round(), layout, invited, Offers.of({}), group=0, ideal=ideal
    )
    return OpenedAhead(slot, medium.open(slot.spec))


def _invited(weights: Mapping[int, float]) -> dict[int, float]:
    """A client with the weight 0 takes no part."""
    return {client: weights[client] for client in sorted(weights) if weights[client]}


@dataclass
class _Round:
    """Its `state` is a copy that nobody else has until the round is over."""

    uplink: Uplink
    state: State
    clients: Clients
    medium: Medium
    observers: Observers

    def revise_carries(self) -> None:
        """Fit what the clients carry to the weights that their offers have shown."""
        offers = self.clients.offers
        if self.uplink.settings.difference_coding:
            references = self.state.references
            if has_lost_weight(references, offered_weights(offers)):
                self.clients.revise(dict.fromkeys(references.marks, 0.0))
                self.state = self.state.without_references()
            return
        shares = shares_of(offers.weights)
        factors = residual_factors(self.state.shares, shares)
        self.clients.revise(
            {client: factors[client] for client in offers.carrying if client in factors}
        )
        self.state.shares |= shares

    def play_slots(self, ahead: OpenedAhead | None) -> list[SlotResult]:
        """A slot for each group; none, and so no cost, if too few clients could be heard."""
        if ahead:
            try:
                return [self._play_in(ahead.slot, ahead.air)]
            except SlotLostError:
                self._tell_of_lost_slot()
        uplink = self.uplink
        offers = self.clients.offers
        invited = _invited(offers.weights)
        if len(invited) < uplink.settings.min_heard:
            return []
        layout = self.clients.layout
        ideal = self.observers.needs_ideal_sum
        results = []
        for group, weights in enumerate(uplink.grouping.deal(invited, self.state.round)):
            slot = SlotPlan(uplink, self.state, layout, weights, offers, group, ideal)
            results.append(self._play(slot))
        return results

    def _play(self, slot: SlotPlan) -> SlotResult:
        for _ in range(_ATTEMPTS):
            try:
                return self._play_in(slot, self.medium.open(slot.spec))
            except SlotLostError:
                self._tell_of_lost_slot()
        raise AirCompError(f"The emulator lost round {self.state.round}'s slot {_ATTEMPTS} times.")

    def _tell_of_lost_slot(self) -> None:
        number = self.state.round
        log.info("Round %d: the emulator lost the slot, so the clients send again.", number)

    def _play_in(self, slot: SlotPlan, air: OpenSum) -> SlotResult:
        with contextlib.ExitStack() as stack:
            stack.callback(air.release)
            transmitted = self.clients.transmit(slot, air)
            # From here on, the medium's list alone says who took part.
            powers = air.close()
            result = slot.result(powers, transmitted)
            reception = Reception(slot, air.read, result, self.clients.offers)
            self.observers.slot_closed(reception)
            if self.uplink.grouping.has_mean(result, self.uplink.settings.min_heard):
                result.mean = reception.decode(self.clients.bases(result.members), self.observers)
            result.discarded = reception.discarded
            result.metrics |= reception.metrics
            result.users_counts = reception.users_counts
            result.metrics |= self.observers.slot_ended(reception, result)
        reception.write_to(self.state, powers)
        self.uplink.scaling.charge(self.state, slot.radio, slot.layout, powers)
        return result

    def conclude(self, slots: list[SlotResult]) -> RoundResult:
        """Decide whether the round counts, and take it into the state."""
        offers = self.clients.offers
        idle = set(offers.idle)
        result = RoundResult(slots)
        if len(result.heard) < self.uplink.settings.min_heard:
            for slot in slots:
                slot.mean = None
        silent = (client for slot in slots for client in slot.silent)
        result.silenced = [
            client for client in silent if client in offers.weights or client in idle
        ]
        ranges = self.uplink.scaling.ranges(offers)
        shared = self.state.shared
        self.state.take_in_round(self.clients.layout, offers, ranges, result.used)
        result.metrics = self._metrics(result) | self.uplink.scaling.metrics(self.state)
        if self.uplink.stages.shares:
            result.metrics["aircomp-downlink-bytes"] = shared.bytes
        return result

    def _metrics(self, result: RoundResult) -> dict[str, float]:
        stages = self.uplink.stages
        metrics: dict[str, float] = {
            "aircomp-heard": len(result.heard),
            "aircomp-silenced": len(result.silenced),
            "aircomp-skipped": int(not result.decoded),
            "aircomp-bypass-bytes": self.clients.offers.bypass_bytes,
        }
        metrics |= {f"aircomp-{cost}": 0 for cost in _COSTS}
        if stages.effective_snr_db is not None:
            metrics["aircomp-effective-snr-db"] = stages.effective_snr_db
        metrics |= joined_metrics(result.slots)
        metrics |= self.uplink.feedback.metrics(result)
        invited = sum(len(slot.invited) for slot in result.slots)
        settings = self.uplink.settings
        bits = invited and invited * side_information.bits_of_a_client(
            settings, self.clients.layout
        )
        metrics["aircomp-side-bits"] = bits
        metrics["aircomp-channel-uses"] += side_information.uses_for(settings, invited, bits)
        if stages.cell:
            metrics |= stages.cell.costs(metrics["aircomp-channel-uses"], metrics["aircomp-energy"])
        return metrics
