"""One round, from the requests to the mean of those heard."""

import contextlib
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from flwr.app import Array, Message, RecordDict
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.emulator.receiver import Receiver, SlotLostError
from flower_aircomp.plugin.layout import Layout
from flower_aircomp.plugin.messages import RECORD, Order, Receipt
from flower_aircomp.plugin.ranges import Memory, Ranges, Scale
from flower_aircomp.plugin.replies import (
    Faults,
    Member,
    Trained,
    average_bypassed,
    read_receipt,
    sort_replies,
)
from flower_aircomp.plugin.settings import AirSettings
from flower_aircomp.plugin.uplink import Uplink, View

log = logging.getLogger("flwr")

_ATTEMPTS = 3


@dataclass
class Outcome:
    """What came of a round. `mean` is None if too few were heard."""

    heard: list[Member] = field(default_factory=list)
    silenced: int = 0
    """Clients that had an update to send, but too weak a gain."""
    metrics: dict[str, float] = field(default_factory=dict)
    mean: dict[str, Array] | None = None
    contents: list[RecordDict] = field(default_factory=list)
    """The replies of those heard, for their metrics."""
    view: View | None = None


class Round:
    """Made when the clients are asked to train, and concluded when their replies are in."""

    def __init__(
        self,
        number: int,
        grid: Grid,
        receiver: Receiver,
        settings: AirSettings,
        memory: Memory,
        layout: Layout,
        asked: Sequence[Message],
    ) -> None:
        self.number, self.layout = number, layout
        self.asked = {message.metadata.dst_node_id: message for message in asked}
        self.faults = Faults(number, memory.keys)
        self._grid, self._receiver, self._settings, self._memory = grid, receiver, settings, memory
        self._uplink: Uplink | None = None
        self._early: Scale | None = None

    def _open(self, members: Iterable[Member]) -> Uplink:
        self.release()
        invited = sorted((m for m in members if m.weight), key=lambda member: member.key)
        self._uplink = Uplink(self._receiver, self._settings, self.number, self.layout, invited)
        return self._uplink

    def release(self) -> None:
        """Free the slot, if one is open."""
        if self._uplink:
            self._uplink.slot.release()
        self._uplink = None

    def _scale_ahead(self, speakers: Sequence[Member]) -> Scale | None:
        return self._memory.scale_ahead(self._settings.bound, len(self.layout.names), speakers)

    def early_orders(self) -> dict[int, Order]:
        """By node, the orders to send with step 1. There are none unless the round can be one step.

        A client can be heard while its only reply is lost. So its key and weight must be known.
        """
        keys, weights = self._memory.keys, self._memory.weights
        if not all(keys.get(node) in weights for node in self.asked):
            return {}
        members = [Member(node, keys[node], weights[keys[node]]) for node in self.asked]
        invited = [member for member in members if member.weight]
        if len({m.key for m in members}) < len(members) or not self._scale_ahead(invited):
            return {}
        uplink = self._open(invited)
        self._early = scale = self._scale_ahead(uplink.speakers)
        return {m.node: uplink.order(m, scale) for m in uplink.speakers} if scale else {}

    def conclude(self, replies: Iterable[Message]) -> Outcome:
        """Have the clients transmit, unless they already have, and decode their sum."""
        assigned = dict(self._memory.keys)
        trained = sort_replies(self.asked, replies, self.layout, self.faults)
        members = [reply.member for reply in trained]
        outcome = None
        try:
            if self._uplink and self._early:
                if self._memory.knows(members) and all(assigned[m.node] == m.key for m in members):
                    receipts = {r.member.node: r.report.receipt for r in trained}
                    with _surviving_a_lost_slot(self.number):
                        outcome = self._receive(self._uplink, self._early, trained, receipts)
                else:
                    log.info("Round %d: a weight has changed, so it takes two steps.", self.number)
            for _ in range(_ATTEMPTS):
                if outcome is None:
                    with _surviving_a_lost_slot(self.number):
                        outcome = self._second_step(trained)
        finally:
            self.release()
        if outcome is None:
            raise AirCompError(f"The emulator lost round {self.number}'s slot {_ATTEMPTS} times.")
        self._memory.learn(trained)
        return outcome

    def _second_step(self, trained: list[Trained]) -> Outcome:
        if sum(reply.member.weight > 0 for reply in trained) < self._settings.min_heard:
            return Outcome()
        uplink = self._open(reply.member for reply in trained)
        speakers = set(uplink.speakers)
        speaking = [reply for reply in trained if reply.member in speakers]
        scale = self._scale_ahead(uplink.speakers) or Scale(
            Ranges.of(speaking).levels if speaking else []
        )
        orders = [
            Message(
                RecordDict({RECORD: uplink.order(member, scale).to_record()}),
                dst_node_id=member.node,
                message_type=self.asked[member.node].metadata.message_type,
            )
            for member in uplink.speakers
        ]
        timeout = self._settings.transmit_timeout
        replies = self._grid.send_and_receive(orders, timeout=timeout) if orders else []
        by_node = {reply.metadata.src_node_id: reply for reply in replies}
        receipts = {m.node: read_receipt(by_node.get(m.node)) for m in uplink.speakers}
        return self._receive(uplink, scale, trained, dict(receipts))

    def _receive(
        self,
        uplink: Uplink,
        scale: Scale,
        trained: list[Trained],
        receipts: dict[int, Receipt | None],
    ) -> Outcome:
        """Close the slot. From here on the emulator's list alone says who took part."""
        powers = {one.client: one for one in uplink.slot.close()}
        heard = [member for member in uplink.members if member.key in powers]
        clipped = []
        for member in uplink.speakers:
            receipt = receipts.get(member.node)
            if member.key not in powers:
                self.faults.add(member.node, (receipt and receipt.failure) or "it was not heard")
            elif receipt and not receipt.failure:
                clipped.append(receipt.clipped)
            else:
                log.info("Round %d: client %d was heard, so it counts.", self.number, member.key)
        means = [one.mean_power for one in powers.values()]
        silent = set(uplink.members) - set(uplink.speakers)
        outcome = Outcome(heard, sum(reply.member in silent for reply in trained))
        outcome.metrics = {
            "aircomp-invited": len(uplink.members),
            "aircomp-channel-uses": uplink.length,
            "aircomp-clipped": sum(clipped) / max(len(clipped) * self.layout.size, 1),
            "aircomp-power": max(means, default=0.0),
            "aircomp-peak-power": max((one.peak_power for one in powers.values()), default=0.0),
            "aircomp-energy": sum(means, 0.0) * uplink.signal_length,
            "aircomp-bypass-bytes": sum(
                len(array.data) for reply in trained for array in reply.bypassed.values()
            ),
        }
        if len(heard) >= self._settings.min_heard:
            decoded = uplink.decode(heard, scale)
            counted = [reply for reply in trained if reply.member.key in powers]
            arrays = decoded.arrays | average_bypassed(self.layout, counted)
            outcome.mean = {name: arrays[name] for name in self.layout.model}
            outcome.contents = [reply.content for reply in counted]
            outcome.metrics |= decoded.diagnostics
            outcome.view = decoded.view
        return outcome


@contextlib.contextmanager
def _surviving_a_lost_slot(number: int) -> Iterator[None]:
    try:
        yield
    except SlotLostError:
        log.warning("Round %d: the emulator lost the slot, so the clients send again.", number)
