"""One round, from the requests to the mean of those heard."""

import contextlib
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from flwr.app import Array, Message, RecordDict
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.emulator.receiver import Receiver, SlotLostError
from flower_aircomp.plugin.arrays import views
from flower_aircomp.plugin.messages import RECORD, Order, Receipt, Request
from flower_aircomp.plugin.server.exchange import brisk, by_node, outlast
from flower_aircomp.plugin.server.memory import Memory, ranges_of
from flower_aircomp.plugin.server.replies import (
    Faults,
    Member,
    Trained,
    Weigh,
    agreeing,
    read_receipt,
    sort_replies,
)
from flower_aircomp.plugin.server.sent import Sent
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.plugin.server.slot import Slot
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.mean import Mean, average
from flower_aircomp.uplink.ranges import Scale
from flower_aircomp.uplink.uplink import View

log = logging.getLogger("flwr")

_ATTEMPTS = 3


@dataclass
class Outcome:
    """What came of a round. `mean` is None if too few were heard."""

    heard: list[Member] = field(default_factory=list)
    silenced: int = 0
    """Clients that had an update to send, but too weak a gain."""
    unwanted: list[int] = field(default_factory=list)
    """The nodes that had an update to send, but that `weigh` left out."""
    metrics: dict[str, float] = field(default_factory=dict)
    mean: dict[str, Array] | None = None
    counted: list[Trained] = field(default_factory=list)
    """The replies of those heard, for their metrics."""
    view: View | None = None


class Round:
    """Made when the clients are asked to train, and concluded when their replies are in."""

    def __init__(
        self,
        request: Request,
        model: Tensors,
        asked: Sequence[Message],
        grid: Grid,
        receiver: Receiver,
        settings: AirSettings,
        memory: Memory,
        weigh: Weigh | None,
    ) -> None:
        self.number, self.model = request.round, model
        self.asked = {message.metadata.dst_node_id: message for message in asked}
        self.faults = Faults(self.number, memory.keys)
        self.layout = memory.layout or Layout.of(model, request.bypass, request.spared, list(model))
        """That of the replies; until they are in, the one that they are expected to have."""
        self._request, self._grid, self._receiver = request, grid, receiver
        self._settings, self._memory, self._weigh = settings, memory, weigh
        self._slot: Slot | None = None
        self._early: Scale | None = None

    def _open(self, members: Iterable[Member]) -> Slot:
        self.release()
        self._slot = Slot(self._receiver, self._settings, self.number, self.layout, members)
        return self._slot

    def release(self) -> None:
        """Free the slot, if one is open."""
        if self._slot:
            self._slot.remote.release()
        self._slot = None

    def _scale_ahead(self, speakers: Sequence[Member]) -> Scale | None:
        return self._memory.scale_ahead(self._settings, self.layout, _weights(speakers))

    def early_orders(self) -> dict[int, Order]:
        """By node, the orders to send with step 1. There are none unless the round can be one step.

        A client can be heard while its only reply is lost. So its key and weight must be known.
        """
        keys, weights = self._memory.keys, self._memory.weights
        if self._weigh or not all(keys.get(node) in weights for node in self.asked):
            return {}
        members = [Member(node, keys[node], weights[keys[node]]) for node in self.asked]
        if len(_weights(members)) < len(members) or not self._scale_ahead(members):
            return {}
        slot = self._open(members)
        self._early = scale = self._scale_ahead(slot.speakers)
        return {m.node: slot.order(m, scale) for m in slot.speakers} if scale else {}

    def conclude(self, replies: Iterable[Message]) -> Outcome:
        """Have the clients transmit, unless they already have, and decode their sum."""
        assigned, expected, request = dict(self._memory.keys), self.layout, self._request
        outcome = None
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
            if self._slot and self._early:
                known = self._memory.knows(_weights(members))
                same = self.layout.digest == expected.digest
                if known and same and all(assigned[m.node] == m.key for m in members):
                    receipts = {r.member.node: r.report.receipt for r in trained}
                    with _surviving_a_lost_slot(self.number):
                        outcome = self._receive(self._slot, self._early, trained, receipts, sent)
                else:
                    log.info(
                        "Round %d takes two steps: weights or arrays have changed.", self.number
                    )
            for _ in range(_ATTEMPTS):
                if outcome is None:
                    with _surviving_a_lost_slot(self.number):
                        outcome = self._second_step(trained, sent)
        finally:
            self.release()
        if outcome is None:
            raise AirCompError(f"The emulator lost round {self.number}'s slot {_ATTEMPTS} times.")
        self._memory.learn(trained)
        outcome.unwanted = [
            r.member.node for r in trained if r.report.weight > r.member.weight == 0
        ]
        return outcome

    def _second_step(self, trained: list[Trained], sent: Sent | None) -> Outcome:
        if sum(reply.member.weight > 0 for reply in trained) < self._settings.min_heard:
            return Outcome()
        slot = self._open(reply.member for reply in trained)
        speakers = set(slot.speakers)
        speaking = [reply for reply in trained if reply.member in speakers]
        scale = self._scale_ahead(slot.speakers) or Scale(ranges_of(speaking).levels)
        orders = {
            member.node: Message(
                RecordDict({RECORD: slot.order(member, scale).to_record()}),
                dst_node_id=member.node,
                message_type=self.asked[member.node].metadata.message_type,
            )
            for member in slot.speakers
        }
        outlast(messages := list(orders.values()), timeout := self._settings.transmit_timeout)
        replies = brisk(self._grid).send_and_receive(messages, timeout=timeout) if orders else []
        answers = by_node(orders, replies)
        receipts = {node: read_receipt(answers.get(node)) for node in orders}
        return self._receive(slot, scale, trained, receipts, sent)

    def _receive(
        self,
        slot: Slot,
        scale: Scale,
        trained: list[Trained],
        receipts: Mapping[int, Receipt | None],
        sent: Sent | None,
    ) -> Outcome:
        """Close the slot. From here on the emulator's list alone says who took part."""
        powers = slot.remote.close()
        heard = [member for member in slot.speakers if member.key in powers]
        clipped = []
        for member in slot.speakers:
            receipt = receipts.get(member.node)
            if member.key not in powers:
                self.faults.add(member.node, (receipt and receipt.failure) or "it was not heard")
            elif receipt and not receipt.failure:
                clipped.append(receipt.clipped)
            else:
                log.info("Round %d: client %d was heard, so it counts.", self.number, member.key)
        silent = set(slot.invited) - set(slot.speakers)
        outcome = Outcome(heard, sum(reply.member in silent for reply in trained))
        outcome.metrics = slot.uplink.metrics(powers, clipped)
        outcome.metrics["aircomp-bypass-bytes"] = sum(
            len(array.data) for reply in trained for array in reply.bypassed.values()
        )
        outcome.counted = [reply for reply in trained if reply.member.key in powers]
        bases = sent.mean(self.layout, heard) if sent else {}
        complete = outcome.counted or bases.keys() >= set(self.layout.bypassed)
        if len(heard) >= self._settings.min_heard and complete:
            mean, keys = Mean(self.layout, bases), [member.key for member in heard]
            sizes = {reply.member.key: reply.report.sizes for reply in outcome.counted}
            outcome.metrics |= slot.uplink.decode(slot.remote.read, keys, scale, mean.take, sizes)
            outcome.view = slot.uplink.view(slot.remote.read, keys)
            mean.tensors |= _average_bypassed(self.layout, outcome.counted, bases)
            # Each is freed as it is serialized.
            outcome.mean = {name: Array(mean.tensors.pop(name)) for name in self.layout.shapes}
        return outcome


def _weights(members: Sequence[Member]) -> dict[int, float]:
    return {member.key: member.weight for member in members}


def _average_bypassed(layout: Layout, replies: list[Trained], bases: Tensors) -> Tensors:
    """The weighted mean of the tensors that came in replies; what was sent, if none came."""
    weights, own = [reply.member.weight for reply in replies], [views(r.bypassed) for r in replies]
    means = {}
    for name in layout.bypassed:
        anchor, dtype = (
            bases[name] if name in bases else own[0][name],
            np.dtype(layout.dtypes[name]),
        )
        mean = average([each[name] for each in own], weights, anchor) if own else anchor
        means[name] = np.asarray(mean, dtype if dtype.kind in "fc" else np.float64)
    return means


@contextlib.contextmanager
def _surviving_a_lost_slot(number: int) -> Iterator[None]:
    try:
        yield
    except SlotLostError:
        log.warning("Round %d: the emulator lost the slot, so the clients send again.", number)
