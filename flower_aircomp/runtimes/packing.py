"""Messages between a ServerApp and the clients of our own runtimes."""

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
