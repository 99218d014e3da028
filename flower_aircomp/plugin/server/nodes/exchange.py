"""Sending messages to nodes, and telling whose each reply is."""

import os
import time
from collections.abc import Iterable, Mapping
from typing import Any, cast

from flwr.app import DEFAULT_TTL, Message
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError

COLD_VARIABLE = "AIRCOMP_COLD"
"""If it is set, a SuperLink's rounds go at stock Flower's pace."""

_PULL_SECONDS = 0.25


def extend_ttl(messages: Iterable[Message], seconds: float | None) -> None:
    """A SuperLink drops a message after 12 hours, however long its sender would wait."""
    for message in messages:
        if seconds and message.metadata.ttl == DEFAULT_TTL < seconds:
            message.metadata.ttl = seconds


def by_node(asked: Mapping[int, Message], replies: Iterable[Message]) -> dict[int, Message]:
    """Each node's reply. For a node that has gone, the SuperLink replies in its own name."""
    nodes = {message.metadata.message_id: node for node, message in asked.items()}
    answers = {}
    for reply in replies:
        node = reply.metadata.src_node_id
        if node not in asked:
            node = nodes.get(reply.metadata.reply_to_message_id, node)
        answers[node] = reply
    return answers


class _FastPollingGrid:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> list[Message]:
        messages = list(messages)
        extend_ttl(messages, timeout)
        awaited = set(filter(None, self._grid.push_messages(messages)))
        replies = list[Message]()
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while awaited and time.monotonic() < deadline:
            time.sleep(_PULL_SECONDS)
            new = list(self._grid.pull_messages(awaited))
            replies += new
            awaited -= {reply.metadata.reply_to_message_id for reply in new}
        return replies

    def __getattr__(self, name: str) -> Any:
        return getattr(self._grid, name)


def fast_polling(grid: Grid) -> Grid:
    """A SuperLink's grid sleeps 3 s between its looks for replies. This one looks more often."""
    slow = type(grid).__name__ == "HttpGrid" and not os.environ.get(COLD_VARIABLE)
    return cast(Grid, _FastPollingGrid(grid)) if slow else grid


class _ConnectTimeoutGrid:
    def __init__(self, grid: Grid, seconds: float) -> None:
        self._grid = grid
        self._seconds = seconds
        self._start = time.monotonic()

    def get_node_ids(self) -> Iterable[int]:
        nodes = list(self._grid.get_node_ids())
        if time.monotonic() - self._start > self._seconds:
            raise AirCompError(
                f"Only {len(nodes)} clients are connected after connect-timeout={self._seconds:g} "
                "s. Start more, or lower min_available_nodes, min_train_nodes and "
                "min_evaluate_nodes of the strategy; Flower's default for each is 2."
            )
        return nodes

    def __getattr__(self, name: str) -> Any:
        return getattr(self._grid, name)


def with_connect_timeout(grid: Grid, seconds: float) -> Grid:
    """`grid`, but polling it for nodes raises after `seconds`; Flower would poll without end."""
    return cast(Grid, _ConnectTimeoutGrid(grid, seconds))
