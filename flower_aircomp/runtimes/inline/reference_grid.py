"""The inline grid of the reference app as we ship it, which trains all its clients in one call."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, Error, Message, MetricRecord, RecordDict
from flwr.common.constant import ErrorCode

from flower_aircomp.codes.frame import Values
from flower_aircomp.plugin.arrays import views
from flower_aircomp.plugin.server.nodes.training_grid import GridReply
from flower_aircomp.runtimes import packing
from flower_aircomp.runtimes.base_grid import CARRIES, BaseGrid
from flower_aircomp.runtimes.clients import reported
from flower_aircomp.tasks.task import Task


class ReferenceGrid(BaseGrid):
    """Over the air, the strategy calls `train` itself. With no channel, it gets replies."""

    clients_form = CARRIES

    def __init__(self, config: Mapping[str, Any], on_air: bool) -> None:
        super().__init__(config["num-clients"])
        self._task = Task(config)
        self._on_air = on_air
        self._timeout = math.inf
        self.carries: dict[int, Values] = {}

    def save_clients(self) -> dict[int, Values]:
        """Return the clients' residuals or references, which are all the state that they have."""
        return dict(self.carries)

    def load_clients(self, saved: dict[int, Values]) -> None:
        """Take back what `save_clients` returned."""
        self.carries.update(saved)

    def fits_the_model(self) -> bool:
        """Whether the first model is finite. Only the mod can send an infinity that changes."""
        tensors = views(self._task.initial_arrays())
        return all(np.isfinite(tensor).all() for tensor in tensors.values())

    def train(self, messages: Sequence[Message]) -> Iterator[GridReply]:
        """See `TrainingGrid`."""
        clients = sorted(message.metadata.dst_node_id - packing.FIRST_NODE for message in messages)
        content: Any = messages[0].content
        trained = self._task.train_all(content["arrays"], content["config"], clients, self._timeout)
        for client, reply in zip(clients, trained, strict=True):
            node = client + packing.FIRST_NODE
            if isinstance(reply, Exception):
                yield GridReply(node, client, {}, {}, failure=reported(reply))
            else:
                yield GridReply(node, client, *reply)

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> list[Message]:
        asked = {message.metadata.dst_node_id: message for message in messages}
        self._timeout = math.inf if timeout is None else timeout
        if self._on_air or not asked:
            return []
        return [_reply(given, asked[given.node]) for given in self.train(list(asked.values()))]

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        raise TypeError("The reference app sends all its messages through send_and_receive.")

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        return []


def _reply(given: GridReply, message: Message) -> Message:
    if given.failure:
        error = Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, given.failure)
        return Message(error, reply_to=message)
    arrays = ArrayRecord({name: Array(tensor) for name, tensor in given.tensors.items()})
    content = RecordDict({"arrays": arrays, "metrics": MetricRecord(dict(given.metrics))})
    return Message(content, reply_to=message)
