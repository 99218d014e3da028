"""A round whose clients the grid trains in this process, so that none needs a message or a mod."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, cast, runtime_checkable

from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid

from flower_aircomp.codes.frame import Values
from flower_aircomp.plugin.messages import Request
from flower_aircomp.plugin.server.nodes.clients import Round
from flower_aircomp.plugin.server.nodes.outcome import Outcome
from flower_aircomp.plugin.server.nodes.replies import Faults, Member
from flower_aircomp.uplink.engine import Engine
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.local import LocalRound
from flower_aircomp.uplink.sender.update import NotFiniteError


class Hosted(NamedTuple):
    """What a client would have replied."""

    node: int
    key: int
    tensors: Tensors
    metrics: Mapping[str, Any]


@runtime_checkable
class Host(Protocol):
    """A grid that can do so. All its messages of a round are alike."""

    carry: dict[int, Values]

    def train(self, messages: Sequence[Message]) -> Iterator[Hosted]:
        """In the order of the keys."""


class HostedRound:
    """Stands in for a `Round`."""

    def __init__(
        self,
        request: Request,
        model: Tensors,
        asked: Sequence[Message],
        host: Host,
        min_heard: int,
        engine: Engine,
        keys: dict[int, int],
    ) -> None:
        self.number, self.model, self.faults = (
            request.round,
            model,
            Faults(request.round, keys, cast(Grid, host)),
        )
        self.asked = {message.metadata.dst_node_id: message for message in asked}
        self.layout = Layout.of(model, request.bypass, request.spared, list(model))
        self._request, self._host, self._min_heard, self._engine = request, host, min_heard, engine

    def release(self) -> None:
        """It holds no slot."""

    def conclude(self, _: Iterable[Message]) -> Outcome:
        """Train, transmit and decode."""
        request, members = self._request, dict[int, Member]()
        metrics: dict[int, Mapping[str, Any]] = {}
        bases = self.model if request.subtract else {}
        current = LocalRound(self._engine, self.layout, bases, self._host.carry)
        for node, key, tensors, own in self._host.train(list(self.asked.values())):
            metrics[key] = own
            self.faults.keys[node], weight = key, float(metrics[key][request.weight_key])
            try:
                current.offer(key, weight, tensors)
                members[key] = Member(node, key, weight)
            except NotFiniteError as error:
                self.faults.add(node, str(error))
        result = current.play(self._min_heard)
        return Outcome.of(
            result,
            self.layout,
            members,
            set(members),
            lambda heard: [_pooled(heard, metrics, request)],
        )


def _pooled(
    heard: Sequence[Member], metrics: Mapping[int, Mapping[str, Any]], request: Request
) -> RecordDict:
    """One reply's content, whose metrics have the weighted means of all."""
    total = sum(member.weight for member in heard)
    means = {
        name: sum(metrics[one.key][name] * (one.weight / total) for one in heard)
        for name in metrics[heard[0].key]
    }
    record = MetricRecord(means | {request.weight_key: total})
    return RecordDict({request.arrays_key: ArrayRecord(), "metrics": record})


AnyRound = Round | HostedRound
