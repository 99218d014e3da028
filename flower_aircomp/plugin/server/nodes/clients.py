"""One round, from the requests to the mean of those heard."""

import contextlib
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence

from flwr.app import Message, RecordDict
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.emulator.receiver import SlotLostError
from flower_aircomp.plugin.messages import RECORD, Order, Receipt, Request
from flower_aircomp.plugin.server.nodes.exchange import by_node, extend_ttl, fast_polling
from flower_aircomp.plugin.server.nodes.medium import EmulatorLink
from flower_aircomp.plugin.server.nodes.outcome import Outcome
from flower_aircomp.plugin.server.nodes.replies import (
    Faults,
    Member,
    Weigh,
    agreeing,
    read_receipt,
    sort_replies,
)
from flower_aircomp.plugin.server.nodes.sent import Sent
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.plugin.server.slot import Slot
from flower_aircomp.uplink.engine import Engine, Offers, fresh_peak
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.result import RoundResult, SlotResult
from flower_aircomp.uplink.scaling.scale import Scale

log = logging.getLogger("flwr")

_ATTEMPTS = 3


class Round:
    """Made when the clients are asked to train, and concluded when their replies are in."""

    def __init__(
        self,
        request: Request,
        model: Tensors,
        asked: Sequence[Message],
        grid: Grid,
        link: EmulatorLink,
        settings: AirSettings,
        engine: Engine,
        keys: dict[int, int],
        weigh: Weigh | None,
    ) -> None:
        self.number, self.model = request.round, model
        self.asked = {message.metadata.dst_node_id: message for message in asked}
        self.faults = Faults(self.number, keys, grid)
        self.layout = engine.state.layout or Layout.of(
            model, request.bypass, request.spared, list(model)
        )
        """That of the replies; until they are in, the one that they are expected to have."""
        self._request, self._grid, self._link = request, grid, link
        self._settings, self._engine, self._keys, self._weigh = settings, engine, keys, weigh
        self._offers: Offers | None = None
        self._slot: Slot | None = None
        self._early: Scale | None = None

    def _open(self, members: Sequence[Member], group: int = 0) -> Slot:
        self.release()
        uplink = self._engine.plan(self.layout, _weights(members), self._offers, group)
        peak = fresh_peak(self._offers) if self._offers else self._engine.state.fresh_peak
        self._slot = Slot(self._link, self._settings, uplink, self.layout, members, peak)
        return self._slot

    def release(self) -> None:
        """Free the slot, if one is open."""
        if self._slot:
            self._slot.release()
        self._slot = None

    def _scale_ahead(self, selected: Sequence[Member]) -> Scale | None:
        return self._engine.scale_ahead(self.layout, _weights(selected))

    def early_orders(self) -> dict[int, Order]:
        """By node, the orders to send with step 1. There are none unless the round can be one step.

        A client can be heard while its only reply is lost. So its key and weight must be known.
        """
        keys, weights = self._keys, self._engine.state.weights
        if (
            self._weigh
            or self._request.wanted.norm
            or self._settings.groups > 1
            or not all(keys.get(node) in weights for node in self.asked)
        ):
            return {}
        members = [Member(node, keys[node], weights[keys[node]]) for node in self.asked]
        if len(_weights(members)) < len(members) or not self._scale_ahead(members):
            return {}
        slot = self._open(members)
        self._early = scale = self._scale_ahead(slot.selected)
        return slot.orders(scale) if scale else {}

    def conclude(self, replies: Iterable[Message]) -> Outcome:
        """Have the clients transmit, unless they already have, and decode their sum."""
        assigned, expected, request = dict(self._keys), self.layout, self._request
        result = RoundResult()
        try:
            trained = sort_replies(
                self.asked, replies, request.weight_key, self._weigh, self.faults
            )
            trained = agreeing(trained, expected, self.faults)
            self.layout = next((r.report.layout for r in trained if r.member.weight), expected)
            sent = Sent(self.asked, request.arrays_key) if request.subtract else None
            if sent:
                sent.check(trained)
            members = [reply.member for reply in trained]
            self._offers = offers = {reply.member.key: reply.offer for reply in trained}
            if self._slot and self._early:
                known = self._engine.state.knows(_weights(members))
                same = self.layout.digest == expected.digest
                if known and same and all(assigned[m.node] == m.key for m in members):
                    receipts = {r.member.node: r.report.receipt for r in trained}
                    with _surviving_a_lost_slot(self.number):
                        result.slots.append(self._receive(self._slot, self._early, receipts, sent))
                    members += set(self._slot.selected) - set(members)
                else:
                    log.info(
                        "Round %d takes two steps: weights or arrays have changed.", self.number
                    )
            weights = {key: offer.weight for key, offer in offers.items()}
            by_key = {member.key: member for member in members}
            if not result.slots and sum(map(bool, weights.values())) >= self._settings.min_heard:
                for group, keys in enumerate(self._engine.deal(weights)):
                    result.slots.append(self._second_step([by_key[k] for k in keys], group, sent))
        finally:
            self.release()
        result.require(self._settings.min_heard)
        result.bypass_bytes = sum(len(one.data) for r in trained for one in r.bypassed.values())
        self._engine.finish(self.layout, offers)
        arrived = {reply.member: reply for reply in trained}
        outcome = Outcome.of(
            *(result, self.layout, by_key, set(offers)),
            contents=lambda heard: [arrived[one].content for one in heard if one in arrived],
        )
        outcome.counted = [arrived[member] for member in outcome.heard if member in arrived]
        outcome.unwanted = [
            r.member.node for r in trained if r.report.weight > r.member.weight == 0
        ]
        return outcome

    def _second_step(self, members: Sequence[Member], group: int, sent: Sent | None) -> SlotResult:
        for _ in range(_ATTEMPTS):
            with _surviving_a_lost_slot(self.number):
                return self._order(self._open(members, group), sent)
        raise AirCompError(f"The emulator lost round {self.number}'s slot {_ATTEMPTS} times.")

    def _order(self, slot: Slot, sent: Sent | None) -> SlotResult:
        scale = self._engine.scale(slot.uplink, self.layout, self._offers or {})
        orders = {
            node: Message(
                RecordDict({RECORD: order.to_record()}),
                dst_node_id=node,
                message_type=self.asked[node].metadata.message_type,
            )
            for node, order in slot.orders(scale).items()
        }
        extend_ttl(messages := list(orders.values()), timeout := self._settings.transmit_timeout)
        replies = (
            fast_polling(self._grid).send_and_receive(messages, timeout=timeout) if orders else []
        )
        answers = by_node(orders, replies)
        receipts = {node: read_receipt(answers.get(node)) for node in orders}
        return self._receive(slot, scale, receipts, sent)

    def _receive(
        self,
        slot: Slot,
        scale: Scale,
        receipts: Mapping[int, Receipt | None],
        sent: Sent | None,
    ) -> SlotResult:
        """Close the slot. From here on the emulator's list alone says who took part."""
        powers = slot.remote.close()
        heard = [member for member in slot.selected if member.key in powers]
        clipped = []
        for member in slot.selected:
            receipt = receipts.get(member.node)
            if member.key not in powers:
                self.faults.add(member.node, (receipt and receipt.failure) or "it was not heard")
            elif receipt and not receipt.failure:
                clipped.append(receipt.clipped)
            else:
                log.info("Round %d: client %d was heard, so it counts.", self.number, member.key)
        offers, uplink, read = self._offers or {}, slot.uplink, slot.remote.read
        result = SlotResult(
            uplink, powers, uplink.metrics(powers, clipped), slot.total_error(fresh_peak(offers))
        )
        bases, keys = sent.mean(self.layout, heard) if sent else {}, [one.key for one in heard]
        complete = offers.keys() & keys or bases.keys() >= set(self.layout.bypassed)
        if (
            len(heard) >= (1 if self._settings.groups > 1 else self._settings.min_heard)
            and complete
        ):
            result.mean, errors = self._engine.decode(
                uplink, read, keys, scale, self.layout, bases, offers, result.total
            )
            result.metrics |= errors
            view = uplink.view(read, keys)
            result.view = lambda: view
        self._engine.close(self.layout, uplink, powers)
        return result


def _weights(members: Sequence[Member]) -> dict[int, float]:
    return {member.key: member.weight for member in members}


@contextlib.contextmanager
def _surviving_a_lost_slot(number: int) -> Iterator[None]:
    try:
        yield
    except SlotLostError:
        log.warning("Round %d: the emulator lost the slot, so the clients send again.", number)
