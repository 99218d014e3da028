"""What every observer of a round is."""

from collections.abc import Sequence

from flower_aircomp.codes import Frame
from flower_aircomp.codes.frame import Sums
from flower_aircomp.uplink.interfaces import Clients
from flower_aircomp.uplink.receiver.mean import Piece
from flower_aircomp.uplink.receiver.reception import Reception
from flower_aircomp.uplink.result import RoundResult, SlotResult
from flower_aircomp.uplink.state import State

Metrics = dict[str, float]


class Observer:
    """Is shown a round as it goes, and may add metrics. It changes nothing that it is shown.

    A slot that the medium lost is shown again from `slot_closed` on.
    """

    needs_ideal_sum = False
    """Whether slots must also keep the sum as the clients meant it."""

    def slot_closed(self, reception: Reception) -> None:
        """See a slot before it is decoded, if it is."""

    def sums_decoded(self, frame: Frame, sums: Sums) -> None:
        """See a frame's sums as the code gave them, on any thread."""

    def piece_decoded(self, piece: Piece) -> None:
        """See a piece of the mean update, on any thread."""

    def slot_ended(self, reception: Reception, result: SlotResult) -> Metrics:
        """See a slot for the last time, and give its further metrics."""
        return {}

    def round_ended(
        self, before: State, after: State, clients: Clients, result: RoundResult
    ) -> Metrics:
        """See the whole round, and give its further metrics."""
        return {}


class Observers(Observer):
    """Several observers as one."""

    def __init__(self, members: Sequence[Observer]) -> None:
        self._members = members
        self.needs_ideal_sum = any(member.needs_ideal_sum for member in members)

    def slot_closed(self, reception: Reception) -> None:
        for member in self._members:
            member.slot_closed(reception)

    def sums_decoded(self, frame: Frame, sums: Sums) -> None:
        for member in self._members:
            member.sums_decoded(frame, sums)

    def piece_decoded(self, piece: Piece) -> None:
        for member in self._members:
            member.piece_decoded(piece)

    def slot_ended(self, reception: Reception, result: SlotResult) -> Metrics:
        metrics: Metrics = {}
        for member in self._members:
            metrics |= member.slot_ended(reception, result)
        return metrics

    def round_ended(
        self, before: State, after: State, clients: Clients, result: RoundResult
    ) -> Metrics:
        metrics: Metrics = {}
        for member in self._members:
            metrics |= member.round_ended(before, after, clients, result)
        return metrics
