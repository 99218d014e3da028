"""Messages between a ServerApp and the clients of our own runtimes."""

import contextlib
import pickle
import socket
from typing import Any

from flwr.app import (
    Array,
    ArrayRecord,
    ConfigRecord,
    Error,
    Message,
    Metadata,
    MetricRecord,
    RecordDict,
)
from flwr.common.constant import SUPERLINK_NODE_ID
from flwr.supercore.task_identity import TaskIdentity

RUN_ID = 1
SERVER_NODE = SUPERLINK_NODE_ID
FIRST_NODE = 1000
"""Node ids are this plus the partition id: the same in every run, so that sampling is too."""
NAME_BYTES = 16
"""Of a worker's name, which the fork server gets with its socket."""

_COPIED = (
    "run_id",
    "src_node_id",
    "dst_node_id",
    "reply_to_message_id",
    "group_id",
    "created_at",
    "ttl",
    "message_type",
)

Packed = tuple[dict[str, Any], dict[str, Any] | None, tuple[int, str | None] | None]


def become(node: int) -> None:
    """Tell Flower which node this process is. There is no public way, and `Message` needs it."""
    TaskIdentity.task_id = node
    TaskIdentity.run_id = RUN_ID
    TaskIdentity.node_id = node


def pack(message: Message, message_id: str) -> Packed:
    """A snapshot in plain data, which shares the arrays' bytes. Records do not always pickle."""
    metadata = {name: getattr(message.metadata, name) for name in _COPIED}
    metadata["message_id"] = message_id
    if message.has_error():
        return metadata, None, (message.error.code, message.error.reason)
    records: dict[str, Any] = {}
    for name, record in message.content.items():
        if isinstance(record, ArrayRecord):
            items: Any = {k: (a.dtype, tuple(a.shape), a.stype, a.data) for k, a in record.items()}
        else:
            items = {k: list(v) if isinstance(v, list) else v for k, v in record.items()}
        kinds = (ArrayRecord, MetricRecord, ConfigRecord)
        records[name] = next(kind for kind in kinds if isinstance(record, kind)), items
    return metadata, records, None


def unpack(packed: Packed) -> Message:
    """The message of a snapshot."""
    fields, records, error = packed
    metadata: Any = {"metadata": Metadata(**fields)}
    if error:
        return Message(error=Error(*error), **metadata)
    content = RecordDict()
    for name, (kind, items) in (records or {}).items():
        content[name] = kind(
            {k: Array(*v) for k, v in items.items()} if kind is ArrayRecord else items
        )
    return Message(content=content, **metadata)


def error_reply(packed: Packed, code: int, reason: str) -> Message:
    """The reply to a message that reached no ClientApp."""
    return Message(Error(code, reason), reply_to=unpack((packed[0], None, None)))


class Pipe:
    """One end of a socket pair. Pickle moves large bytes to and from a file without a copy."""

    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**20)
        self._file = end.makefile("rwb")

    def send(self, packed: Packed) -> None:
        """Block until the other end has taken the message."""
        pickle.dump(packed, self._file, protocol=5)
        self._file.flush()

    def receive(self) -> Packed:
        """The next message. Raises `EOFError` or `OSError` if the other end has gone."""
        try:
            packed: Packed = pickle.load(self._file)
        except pickle.UnpicklingError as error:
            raise EOFError from error
        return packed

    def is_broken(self) -> bool:
        """Whether the other end has gone, at a time when no message is due."""
        try:
            return not self._socket.recv(1, socket.MSG_DONTWAIT | socket.MSG_PEEK)
        except OSError as error:
            return not isinstance(error, BlockingIOError)

    def close(self) -> None:
        """Close this end."""
        with contextlib.suppress(OSError):
            self._file.close()
        self._socket.close()
