"""Gathers a round's updates from a grid that trains in this process, with no message or mod."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeGuard, cast

from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from numpy.typing import NDArray

from flower_aircomp.codes.frame import Values
from flower_aircomp.plugin.arrays import never_negative
from flower_aircomp.plugin.messages import Request
from flower_aircomp.plugin.server.nodes.asked import Asked
from flower_aircomp.plugin.server.nodes.replies import Member
from flower_aircomp.uplink.interfaces import Clients
from flower_aircomp.uplink.layout import Tensors
from flower_aircomp.uplink.local.gathering import Gathered, gather
from flower_aircomp.uplink.local.medium import Memory
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
from flower_aircomp.uplink.transmitter.transmitter import Transmitter


class GridReply(NamedTuple):
    """What a client would have replied."""

    node: int
    client: int
    tensors: Tensors
    metrics: Mapping[str, Any]
    failure: str = ""
    """What its training raised, if it did. It then has no tensors."""


class TrainingGrid(Protocol):
    """A grid that can train its clients so. All its messages of a round are alike."""

    carries: dict[int, Values]
    """What its clients hold for their next updates. It is changed in place, through any wrapper."""

    def train(self, messages: Sequence[Message]) -> Iterator[GridReply]:
        """Train the clients, in the order of their ids."""


def is_training_grid(grid: object) -> TypeGuard[TrainingGrid]:
    """Also behind a wrapper, which `isinstance` does not see through from Python 3.12 on."""
    return hasattr(grid, "train") and hasattr(grid, "carries")


class GridClients(Asked):
    """The clients of a `TrainingGrid`. They are played as `AirComp`'s are."""

    def __init__(
        self,
        request: Request,
        model: Tensors,
        messages: Sequence[Message],
        grid: TrainingGrid,
        client_of: dict[int, int],
        transmitter: Transmitter,
    ) -> None:
        super().__init__(request, model, messages, cast(Grid, grid), client_of)
        assert not transmitter.impairments.has("download"), (
            "a training grid gives all its clients one model"
        )
        self.medium = Memory()
        self._grid = grid
        self._transmitter = transmitter
        self._clients: Gathered | None = None
        self._metrics: dict[int, Mapping[str, Any]] = {}

    def collect(self, replies: Iterable[Message]) -> Clients:
        bases = self.model if self.request.subtract else {}
        carries = dict(self._grid.carries)
        self._clients, left_out = gather(
            self._transmitter,
            self.layout,
            bases,
            self.request.announcement,
            carries,
            self._updates(),
        )
        for client, error in left_out.items():
            self.faults.add(self.members.pop(client).node, str(error))
        return self._clients

    def _updates(self) -> Iterator[tuple[int, float, Tensors]]:
        for reply in self._grid.train(list(self.messages.values())):
            self.faults.client_of[reply.node] = reply.client
            if reply.failure:
                self.faults.add(reply.node, reply.failure)
                continue
            weight = float(reply.metrics[self.request.weight_key])
            self._metrics[reply.client] = reply.metrics
            self.members[reply.client] = Member(reply.node, reply.client, weight)
            self.note_never_negative(never_negative(self.layout, reply.tensors))
            yield reply.client, weight, reply.tensors

    def exact_mean(self, slot: SlotPlan) -> NDArray[Any] | None:
        return self._clients.exact_mean(slot) if self._clients else None

    def contents(self, members: Sequence[Member]) -> list[RecordDict]:
        total = sum(member.weight for member in members)
        means = {
            name: sum(self._metrics[m.client][name] * (m.weight / total) for m in members)
            for name in self._metrics[members[0].client]
        }
        record = MetricRecord(means | {self.request.weight_key: total})
        return [RecordDict({self.request.arrays_key: ArrayRecord(), "metrics": record})]

    def release(self) -> None:
        if self._clients:
            self._grid.carries.clear()
            self._grid.carries.update(self._clients.carries)
