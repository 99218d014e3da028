"""The inline grid of the reference app as we ship it, which trains all its clients in one call."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict

from flower_aircomp.codes.frame import Values
from flower_aircomp.plugin.server.nodes.hosted import Hosted
from flower_aircomp.runtimes import packing
from flower_aircomp.runtimes.base_grid import BaseGrid
from flower_aircomp.tasks.task import Task


class ReferenceGrid(BaseGrid):
    """Over the air, the strategy calls `train` itself. With no channel, it gets replies."""

    def __init__(self, config: Mapping[str, Any], on_air: bool) -> None:
        super().__init__(config["num-clients"])
        self._task = Task(config)
        self._on_air = on_air
        self.carries: dict[int, Values] = {}

    def train(self, messages: Sequence[Message]) -> Iterator[Hosted]:
        """See `Host`."""
        keys = sorted(message.metadata.dst_node_id - packing.FIRST_NODE for message in messages)
        content: Any = messages[0].content
        trained = self._task.train_all(content["arrays"], content["config"], keys)
        for key, (tensors, metrics) in zip(keys, trained, strict=True):
            yield Hosted(key + packing.FIRST_NODE, key, tensors, metrics)

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> list[Message]:
        asked, replies = {one.metadata.dst_node_id: one for one in messages}, []
        for node, _, tensors, metrics in (
            () if self._on_air or not asked else self.train([*asked.values()])
        ):
            arrays = ArrayRecord({name: Array(tensor) for name, tensor in tensors.items()})
            content = RecordDict({"arrays": arrays, "metrics": MetricRecord(dict(metrics))})
            replies.append(Message(content, reply_to=asked[node]))
        return replies

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        raise TypeError("The reference app sends all its messages through send_and_receive.")

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        return []
