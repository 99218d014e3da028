"""Clients in this process, each of which prepares and sends its update by itself."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from flower_aircomp.codes.frame import Values
from flower_aircomp.uplink.interfaces import OpenSum
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.local.medium import MemorySum
from flower_aircomp.uplink.observers.exact_mean import exact_mean
from flower_aircomp.uplink.offers import Offer, Offers
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
from flower_aircomp.uplink.result import RoundResult
from flower_aircomp.uplink.transmitter.announcement import Announcement
from flower_aircomp.uplink.transmitter.bypass import (
    bypassed_of,
    first_diverged,
    message_bytes,
    with_zero_bases,
)
from flower_aircomp.uplink.transmitter.sending import Plan, Transmitted
from flower_aircomp.uplink.transmitter.transmitter import Fate, Transmitter
from flower_aircomp.uplink.transmitter.update import NotFiniteError, Prepared, Sizes


class LocalClients:
    """The `Clients` of a round. An update is their tensors less the `bases`."""

    def __init__(
        self,
        transmitter: Transmitter,
        layout: Layout,
        bases: Tensors,
        announcement: Announcement,
        carries: Mapping[int, Values],
    ) -> None:
        self.layout = layout
        self._offers: dict[int, Offer] = {}
        self.carries = carries
        """By client: what it carries into this round, and after `learn` into the next."""
        self._transmitter = transmitter
        self._bases = bases
        self._announcement = announcement
        self._prepared: dict[int, Prepared] = {}
        self._plans: dict[int, Plan] = {}

    def add(self, client: int, weight: float, tensors: Tensors) -> None:
        """Add a client, in the order of their ids. One that raises `NotFiniteError` is left out."""
        bypassed = bypassed_of(self.layout, tensors)
        size = message_bytes([bypassed])
        if not weight:  # it takes no part, so it keeps its carry, whatever its update holds
            self._offers[client] = Offer(weight, Sizes([], [], [], 0.0), bypassed, size)
            return
        diverged = first_diverged(bypassed, self._bases)
        if diverged is not None:
            raise NotFiniteError(diverged)
        carry = self.carries.get(client)
        prepared, sizes = self._transmitter.prepare(
            self.layout, tensors, self._bases, self._announcement, client, weight, carry
        )
        self._prepared[client] = prepared
        self._offers[client] = Offer(weight, sizes, bypassed, size)

    @functools.cached_property
    def offers(self) -> Offers:
        """See `Clients`. All have been added before this is read."""
        return Offers.of(self._offers)

    def revise(self, factors: Mapping[int, float]) -> None:
        """See `Clients`."""
        self.carries = {
            client: held for client, held in self.carries.items() if factors.get(client) != 0
        }
        for client in set(self.offers.carrying) & factors.keys():
            offer = self._offers[client]
            self._prepared[client], sizes = self._transmitter.revise(
                self._prepared[client],
                self.layout,
                self._announcement,
                client,
                offer.weight,
                factors[client],
            )
            self._offers[client] = replace(offer, sizes=sizes)
        if factors:
            del self.offers  # so that it is put together again

    def transmit(self, slot: SlotPlan, air: OpenSum) -> dict[int, Transmitted]:
        """See `Clients`."""
        assert isinstance(air, MemorySum)
        transmitted = {}
        for client in slot.selected:
            plan = slot.plan(client)
            prepared = self._prepared[client]
            sending = self._transmitter.sending(prepared.update, plan)
            sending.into(air)
            transmitted[client] = self._transmitter.transmission(prepared, plan, sending.clipped)
            if self._transmitter.carries:
                self._plans[client] = plan
        return transmitted

    def bases(self, weights: Mapping[int, float]) -> Tensors:
        """See `Clients`."""
        return with_zero_bases(self.layout, self._bases)

    def exact_mean(self, slot: SlotPlan) -> NDArray[Any]:
        """For diagnostics: the weighted mean of the updates of all who were invited to a slot."""
        updates = (self._prepared[client].fresh for client in slot.weights)
        rows = (update.values()[None] for update in updates if update)
        return exact_mean(rows, list(slot.weights.values()), self.layout.starts[-1])

    def learn(self, result: RoundResult) -> None:
        """See `Clients`."""
        if not self._transmitter.carries:
            return
        used = set(result.used)
        carries: dict[int, Values | None] = dict(self.carries)
        for client, prepared in self._prepared.items():
            fate = Fate.USED if client in used else Fate.UNUSED
            plan = self._plans.get(client)
            carries[client] = self._transmitter.carry_after(
                prepared, self.layout, self._announcement.round, fate, plan
            )
        self.carries = {client: carry for client, carry in carries.items() if carry is not None}
