"""What came of a round, in the terms of Flower's nodes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from flwr.app import Array, ArrayRecord, RecordDict

from flower_aircomp.plugin.arrays import view
from flower_aircomp.plugin.server.nodes.replies import Member, Trained
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.receiver.mean import as_dtype
from flower_aircomp.uplink.result import RoundResult


@dataclass(frozen=True)
class Group:
    """The clients of one decoded sum."""

    heard: list[Member]
    mean: dict[str, Array]
    contents: list[RecordDict]
    """Of their replies that arrived, or one that stands for them all."""

    @property
    def weight(self) -> float:
        """Of all its clients."""
        return sum(member.weight for member in self.heard)


@dataclass
class Outcome:
    """It has no `groups` if too few were heard, and else one unless the settings ask for more."""

    result: RoundResult
    heard: list[Member]
    silenced: int
    """Clients that had an update to send, but that the transceiver did not select."""
    groups: list[Group]
    counted: list[Trained] = field(default_factory=list)
    """The replies of those heard."""
    unwanted: list[int] = field(default_factory=list)
    """The nodes that had an update to send, but that `weigh` left out."""

    @classmethod
    def of(
        cls,
        result: RoundResult,
        layout: Layout,
        members: Mapping[int, Member],
        replied: set[int],
        contents: Callable[[list[Member]], list[RecordDict]],
    ) -> "Outcome":
        """`members` are by key, and those that `replied` had an update."""
        groups = []
        for slot in result.decoded:
            heard, mean = [members[key] for key in sorted(slot.powers)], slot.mean or {}
            # Each is freed as it is serialized.
            arrays = {name: Array(mean.pop(name)) for name in layout.shapes}
            groups.append(Group(heard, arrays, contents(heard)))
        silent = {
            key for s in result.slots for key in s.uplink.weights.keys() - {*s.uplink.selected}
        }
        return cls(result, [members[key] for key in result.powers], len(silent & replied), groups)


def with_dtypes_kept(arrays: ArrayRecord, model: Tensors, replies: Layout) -> ArrayRecord:
    """Give back its dtype to a tensor whose replies kept it.

    FedAvg turns integers into floats, and FedAdam returns float64.
    """
    for name in replies.dtypes.keys() & arrays.keys():
        dtype, old, values = np.dtype(replies.dtypes[name]), model.get(name), view(arrays[name])
        kept = old is None or old.dtype == dtype or {old.dtype.kind, dtype.kind} <= set("iu")
        if kept and values is not None and values.dtype != dtype:
            like = old if old is not None and old.shape == values.shape else None
            arrays[name] = Array(as_dtype(values, dtype, like))
    return arrays
