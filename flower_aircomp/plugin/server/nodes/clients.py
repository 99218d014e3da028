"""A round's `Clients` as Flower's nodes, which get messages and run the mod."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

from flwr.app import Message, RecordDict
from flwr.serverapp import Grid
from numpy.typing import NDArray

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.plugin.messages import (
    LIKE_GRADIENTS,
    RECORD,
    Body,
    Order,
    Receipt,
    Request,
    Revision,
)
from flower_aircomp.plugin.server.nodes.asked import Asked
from flower_aircomp.plugin.server.nodes.exchange import by_node, extend_ttl, fast_polling
from flower_aircomp.plugin.server.nodes.medium import EmulatorLink, Ticketed
from flower_aircomp.plugin.server.nodes.orders import Orders
from flower_aircomp.plugin.server.nodes.replies import (
    Member,
    Weigh,
    agreeing,
    read_receipt,
    sort_replies,
    with_revised_sizes,
)
from flower_aircomp.plugin.server.nodes.sent import Sent
from flower_aircomp.uplink.interfaces import Clients, OpenSum
from flower_aircomp.uplink.layout import Tensors
from flower_aircomp.uplink.observers.observer import Observer
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.parts import Uplink
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
from flower_aircomp.uplink.result import RoundResult
from flower_aircomp.uplink.round import open_ahead
from flower_aircomp.uplink.state import State
from flower_aircomp.uplink.transmitter.sending import Transmitted

log = logging.getLogger("flwr")


class NodeClients(Asked):
    """A round's clients, which are reached by messages. `state` is the one before the round."""

    def __init__(
        self,
        request: Request,
        model: Tensors,
        messages: Sequence[Message],
        grid: Grid,
        client_of: dict[int, int],
        settings: AirSettings,
        uplink: Uplink,
        state: State,
        link: EmulatorLink,
        weigh: Weigh | None,
    ) -> None:
        super().__init__(request, model, messages, grid, client_of)
        self.layout = state.layout or self.layout
        self.medium = link
        self.offers = Offers.of({})
        self._grid = grid
        self._client_of = client_of
        self._settings = settings
        self._uplink = uplink
        self._state = state
        self._weigh = weigh
        self._orders = Orders(settings, request.transmitter, link)
        self._sent: Sent | None = None
        self._receipts: dict[int, Receipt | None] = {}
        """Each client's answer to its last order."""

    def add_requests(self, observers: Sequence[Observer], last_invited: Mapping[int, int]) -> None:
        """Step 1: put a request to the mod in each message, with an order if one step will do."""
        orders = self._orders_ahead(observers)
        marks = self._state.references.marks
        for node, message in self.messages.items():
            client = self._client_of.get(node, -1)
            for_client = {
                "last_used": self._state.last_used.get(client, 0),
                "last_invited": last_invited.get(client, 0),
                "last_idle": self._state.last_idle.get(client, 0),
                "reference": marks.get(client, ""),
                "order": orders.get(client),
            }
            request = self.request.model_copy(update=for_client)
            # FedAvg's messages share one RecordDict, and a ticket is for one client.
            message.content = RecordDict({**message.content, RECORD: request.to_record()})

    def _orders_ahead(self, observers: Sequence[Observer]) -> dict[int, Order]:
        """A client can be heard while its only reply is lost, so all must be known beforehand."""
        state = self._state
        nodes = {self._client_of.get(node, -1): node for node in self.messages}
        are_known = len(nodes) == len(self.messages) and nodes.keys() <= state.weights.keys()
        if self._weigh or not are_known:
            return {}
        weights = {client: state.weights[client] for client in nodes}
        self.ahead = open_ahead(self._uplink, state, self.layout, weights, self.medium, observers)
        if not self.ahead:
            return {}
        self.members = {
            client: Member(node, client, weights[client]) for client, node in nodes.items()
        }
        return self._orders.write(self.ahead.slot, cast(Ticketed, self.ahead.air), state.fresh_peak)

    def collect(self, replies: Iterable[Message]) -> Clients:
        request = self.request
        expected = self.layout
        usable = sort_replies(self.messages, replies, request.weight_key, self._weigh, self.faults)
        trained = agreeing(usable, expected, self.faults)
        layouts = (reply.report.layout for reply in trained if reply.member.weight)
        self.layout = next(layouts, expected)
        if request.subtract:
            self._sent = Sent(self.messages, request.arrays_key)
            self._sent.check(trained)
        weighty = [reply.report for reply in trained if reply.member.weight]
        if weighty and all(report.like_update for report in weighty):
            raise SettingError(f"{LIKE_GRADIENTS}.")
        for report in weighty:
            self.note_never_negative(report.never_negative)
        self.trained = {reply.member.client: reply for reply in trained}
        self.offers = Offers.of({client: reply.offer for client, reply in self.trained.items()})
        members = {client: reply.member for client, reply in self.trained.items()}
        as_expected = members.items() <= self.members.items()
        if self.ahead and not (as_expected and self.layout.digest == expected.digest):
            log.info("Round %d takes two steps: weights or arrays have changed.", self.number)
            self.release()
        self.members |= members
        return self

    def revise(self, factors: Mapping[int, float]) -> None:
        """One more exchange with those who carry something. A client that fails is left out."""
        revisions = {
            client: Revision(
                request=self.request,
                layout=self.layout,
                weight=self.members[client].weight,
                factor=factors[client],
            )
            for client in self.offers.carrying
            if client in factors
        }
        for client, reply in self._exchange(revisions).items():
            try:
                self.trained[client] = with_revised_sizes(self.trained[client], reply)
            except AirCompError as error:
                self.faults.add(self.trained.pop(client).member.node, str(error))
        if revisions:
            self.offers = Offers.of({client: reply.offer for client, reply in self.trained.items()})

    def transmit(self, slot: SlotPlan, air: OpenSum) -> dict[int, Transmitted]:
        """Step 2, unless the clients have transmitted in this slot with step 1."""
        if self.ahead and slot is self.ahead.slot:
            receipts = {client: reply.report.receipt for client, reply in self.trained.items()}
        else:
            orders = self._orders.write(slot, cast(Ticketed, air), self.offers.fresh_peak)
            receipts = {
                client: read_receipt(reply) for client, reply in self._exchange(orders).items()
            }
        self._receipts |= receipts
        return {
            client: Transmitted(receipt.clipped, receipt.slope)
            for client, receipt in receipts.items()
            if receipt and not receipt.failure
        }

    def _exchange(self, bodies: Mapping[int, Body]) -> dict[int, Message | None]:
        """Send each of these clients its message, and return the replies that came in time."""
        if not bodies:
            return {}
        messages = {}
        for client, body in bodies.items():
            node = self.members[client].node
            kind = self.messages[node].metadata.message_type
            content = RecordDict({RECORD: body.to_record()})
            messages[node] = Message(content, dst_node_id=node, message_type=kind)
        timeout = self._settings.transmit_timeout
        extend_ttl(messages.values(), timeout)
        grid = fast_polling(self._grid)
        answers = by_node(messages, grid.send_and_receive(list(messages.values()), timeout=timeout))
        return {client: answers.get(self.members[client].node) for client in bodies}

    def bases(self, weights: Mapping[int, float]) -> Tensors:
        """See `Clients`."""
        members = [self.members[client] for client in weights]
        return self._sent.mean(self.layout, members) if self._sent else {}

    def exact_mean(self, slot: SlotPlan) -> NDArray[Any] | None:
        """For diagnostics: what the exact slot beside this one holds."""
        return self._orders.exact_mean(self.offers.fresh_peak)

    def learn(self, result: RoundResult) -> None:
        """Name those who failed to transmit. The clients learn their fate with the next request."""
        for slot in result.slots:
            for client in sorted(slot.invited.keys() - set(slot.silent)):
                receipt = self._receipts.get(client)
                failure = receipt.failure if receipt else "it was not heard"
                if client not in slot.powers:
                    self.faults.add(self.members[client].node, failure or "it was not heard")
                elif failure:
                    log.info("Round %d: client %d was heard, so it counts.", self.number, client)

    def contents(self, members: Sequence[Member]) -> list[RecordDict]:
        return [self.trained[m.client].content for m in members if m.client in self.trained]

    def release(self) -> None:
        super().release()
        self._orders.release()
