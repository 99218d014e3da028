"""What came of a round, in the terms of Flower's nodes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from flwr.app import Array, ArrayRecord, RecordDict

from flower_aircomp.plugin.arrays import view
from flower_aircomp.plugin.server.nodes.asked import Asked
from flower_aircomp.plugin.server.nodes.replies import Member, Trained
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.receiver.mean import as_dtype
from flower_aircomp.uplink.result import RoundResult


@dataclass(frozen=True)
class SummedGroup:
    """The clients of one decoded sum."""

    members: list[Member]
    weight: float
    mean: dict[str, Array]
    contents: list[RecordDict]
    """Of their replies that arrived, or one that stands for them all."""


@dataclass(frozen=True)
class Outcome:
    """It has no `groups` if too few were heard, and else one unless the settings ask for more."""

    heard: list[Member]
    groups: list[SummedGroup]
    counted: list[Trained]
    """The replies of those heard."""
    unwanted: list[int]
    """The nodes that had an update to send, but that `weigh` left out."""

    @classmethod
    def of(cls, result: RoundResult, asked: Asked) -> Self:
        """Take the means out of `result`, so that each tensor is freed as it is serialized."""
        groups = []
        for slot in result.decoded:
            members = [asked.members[client] for client in slot.members]
            mean = slot.mean or {}
            arrays = {name: Array(mean.pop(name)) for name in asked.layout.shapes}
            groups.append(SummedGroup(members, slot.weight, arrays, asked.contents(members)))
        replies = asked.trained.values()
        return cls(
            heard=[asked.members[client] for client in result.heard],
            groups=groups,
            counted=[asked.trained[client] for client in result.heard if client in asked.trained],
            unwanted=[r.member.node for r in replies if r.report.weight and not r.member.weight],
        )


def turned_negative(asked: Asked, outcome: Outcome) -> list[str]:
    """Name the tensors whose mean has values below zero, although no reply has any."""
    names = []
    for name in sorted(asked.never_negative or ()):
        means = (group.mean[name].numpy() for group in outcome.groups)
        if any(mean.min(initial=0) < 0 for mean in means):
            names.append(name)
    return names


def with_dtypes_kept(arrays: ArrayRecord, model: Tensors, replies: Layout) -> ArrayRecord:
    """Give back its dtype to a tensor whose replies kept it.

    FedAvg turns integers into floats, and FedAdam returns float64.
    """
    for name in replies.dtypes.keys() & arrays.keys():
        dtype = np.dtype(replies.dtypes[name])
        old = model.get(name)
        values = view(arrays[name])
        kept = old is None or old.dtype == dtype or {old.dtype.kind, dtype.kind} <= set("iu")
        if kept and values is not None and values.dtype != dtype:
            like = old if old is not None and old.shape == values.shape else None
            arrays[name] = Array(as_dtype(values, dtype, like))
    return arrays
