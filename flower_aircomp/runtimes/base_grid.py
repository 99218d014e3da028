"""What the grids of our own runtimes share."""

import pickle
from typing import Any

from flwr.app import ConfigRecord, Message, RecordDict
from flwr.serverapp import Grid
from flwr.supercore.run import Run

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.runtimes import packing
from flower_aircomp.runtimes.clients import GENERATORS, LOAD_STATE, SAVE_STATE

CONTEXTS = "contexts"
CARRIES = "carries"
"""The forms in which a grid gives the state of its clients to a checkpoint."""
_STATE_SECONDS = 300


class BaseGrid(Grid):
    """Of so many clients, whose node ids are the same in every run."""

    def __init__(self, clients: int) -> None:
        packing.become(packing.SERVER_NODE)
        self._run = Run.create_empty(packing.RUN_ID)
        self._nodes = range(packing.FIRST_NODE, packing.FIRST_NODE + clients)

    def set_run(self, run: Run) -> None:
        self._run = run

    @property
    def run(self) -> Run:
        return self._run

    def create_message(
        self,
        content: RecordDict,
        message_type: str,
        dst_node_id: int,
        group_id: str,
        ttl: float | None = None,
    ) -> Message:
        return Message(content, dst_node_id, message_type, ttl=ttl, group_id=group_id)

    def partition_id(self, node: int) -> int:
        """The `partition-id` of a node's client, by which messages name it."""
        return node - packing.FIRST_NODE

    def get_node_ids(self) -> list[int]:
        return list(self._nodes)


class ClientAppGrid(BaseGrid):
    """A grid whose clients are `ClientApps`, which can put their state into a checkpoint."""

    clients_form = CONTEXTS

    def save_clients(self) -> dict[int, Any] | None:
        """Return the records and the generators of each node, or None if one does not answer."""
        queries = [Message(RecordDict(), node, SAVE_STATE) for node in self._nodes]
        replies = list(self.send_and_receive(queries, timeout=_STATE_SECONDS))
        if sum(reply.has_content() for reply in replies) < len(queries):
            return None
        saved = {}
        for reply in replies:
            records: dict[str, Any] = dict(reply.content)
            pickled = records.pop(GENERATORS, None)
            states = pickle.loads(pickled["pickle"]) if pickled else None
            saved[reply.metadata.src_node_id] = {"records": records, "generators": states}
        return saved

    def load_clients(self, saved: dict[int, Any]) -> None:
        """Give each node what `save_clients` returned for it."""
        messages = []
        for node, state in saved.items():
            content = RecordDict(state["records"])
            if state["generators"]:
                content[GENERATORS] = ConfigRecord({"pickle": pickle.dumps(state["generators"])})
            messages.append(Message(content, node, LOAD_STATE))
        for reply in self.send_and_receive(messages):
            if reply.has_error():
                raise AirCompError(f"A client could not take its saved state: {reply.error.reason}")
