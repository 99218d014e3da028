"""A Flower `Grid` whose clients answer at once, in the caller's thread."""

import contextlib
import itertools
import math
import threading
import time
from collections.abc import Callable, Iterable

from flwr.app import Message
from flwr.common.constant import ErrorCode

from flower_aircomp.plugin import in_process
from flower_aircomp.runtimes import packing
from flower_aircomp.runtimes.base_grid import ClientAppGrid
from flower_aircomp.runtimes.clients import ClientApps


class InlineGrid(ClientAppGrid):
    """`clients` answer within `their_side`, one after another.

    A timeout cannot interrupt a client. It holds for each by itself, and a late reply is dropped.
    """

    def __init__(
        self,
        count: int,
        clients: ClientApps,
        their_side: Callable[[], contextlib.AbstractContextManager[object]],
    ) -> None:
        super().__init__(count)
        self._clients = clients
        self._their_side = their_side
        self._ids = itertools.count(1)
        self._replies = dict[str, Message]()
        self._turn = threading.Lock()  # the legacy API sends from several threads

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        return self._deliver(messages, math.inf)

    def _deliver(self, messages: Iterable[Message], timeout: float) -> list[str]:
        """Both ends get copies, as they would through a wire."""
        waiting = [packing.pack(message, str(next(self._ids))) for message in messages]
        with self._turn, self._their_side():
            for packed in waiting:
                deadline = time.monotonic() + timeout
                with in_process.closing_at(deadline):
                    reply = self._reply_to(packed)
                if time.monotonic() <= deadline:
                    self._replies[packed[0]["message_id"]] = reply
        return [packed[0]["message_id"] for packed in waiting]

    def _reply_to(self, packed: packing.Packed) -> Message:
        if packed[0]["dst_node_id"] not in self._nodes:
            return packing.error_reply(packed, ErrorCode.NODE_UNAVAILABLE, "there is no such node")
        reply = self._clients.answer(packing.unpack(packed))
        return packing.unpack(packing.pack(reply, ""))

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        return [self._replies.pop(asked) for asked in message_ids if asked in self._replies]

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> list[Message]:
        return self.pull_messages(self._deliver(messages, math.inf if timeout is None else timeout))
