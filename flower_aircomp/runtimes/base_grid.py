"""What the grids of our own runtimes share."""

from flwr.app import Message, RecordDict
from flwr.serverapp import Grid
from flwr.supercore.run import Run

from flower_aircomp.runtimes import packing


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
