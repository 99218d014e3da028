"""The nodes that were asked to train in a round, however they are reached."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from flwr.app import Message, RecordDict
from flwr.serverapp import Grid
from numpy.typing import NDArray

from flower_aircomp.plugin.messages import Request
from flower_aircomp.plugin.server.nodes.replies import Faults, Member, Trained
from flower_aircomp.uplink.interfaces import Clients, Medium
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
from flower_aircomp.uplink.round import OpenedAhead


class Asked(ABC):
    """Made when the strategy has its messages. Once `collect` has run, the round can be played.

    `client_of` gives the client of each node. It lasts for the run, and the round adds to it.
    """

    medium: Medium

    def __init__(
        self,
        request: Request,
        model: Tensors,
        messages: Sequence[Message],
        grid: Grid,
        client_of: dict[int, int],
    ) -> None:
        self.request = request
        self.number = request.round
        self.model = model
        self.messages = {message.metadata.dst_node_id: message for message in messages}
        self.faults = Faults(request.round, client_of, grid)
        self.layout = Layout.of(model, request.bypass, request.spared, list(model))
        """That of the replies; until they are in, the one that they are expected to have."""
        self.members: dict[int, Member] = {}
        """The clients that have an update."""
        self.trained: dict[int, Trained] = {}
        """Their replies, as far as they sent any."""
        self.ahead: OpenedAhead | None = None
        """A slot in which they transmit as soon as they have trained."""
        self.never_negative: set[str] | None = None
        """The tensors that have no value below zero in any reply."""

    def note_never_negative(self, names: Iterable[str]) -> None:
        """Take in the tensors that have no value below zero in one more reply."""
        known = self.never_negative
        self.never_negative = set(names) if known is None else known.intersection(names)

    @abstractmethod
    def collect(self, replies: Iterable[Message]) -> Clients:
        """Take in the replies to step 1, and give the round's clients."""

    @abstractmethod
    def exact_mean(self, slot: SlotPlan) -> NDArray[Any] | None:
        """For diagnostics: the flat weighted mean of all who were invited, if it is known."""

    @abstractmethod
    def contents(self, members: Sequence[Member]) -> list[RecordDict]:
        """The replies of these clients that arrived, or one that stands for them all."""

    def release(self) -> None:
        """Free any slot that is still open."""
        if self.ahead:
            self.ahead.air.release()
        self.ahead = None
