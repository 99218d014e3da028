"""Sorting the clients' replies into those that can be used and those that are left out."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from flwr.app import Array, Message, RecordDict

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.plugin.layout import NOT_FINITE, Layout
from flower_aircomp.plugin.messages import RECORD, Receipt, Report, read

log = logging.getLogger("flwr")


@dataclass(frozen=True)
class Member:
    """A client as the channel knows it."""

    node: int
    key: int
    weight: float


@dataclass(frozen=True)
class Trained:
    """A client's usable reply to step 1."""

    member: Member
    report: Report
    content: RecordDict
    """As the app made it, but with the bypassed arrays alone."""

    @property
    def bypassed(self) -> dict[str, Array]:
        """The arrays that came in the reply."""
        return {k: v for record in self.content.array_records.values() for k, v in record.items()}


@dataclass
class Faults:
    """Why clients were left out of a round."""

    round: int
    keys: dict[int, int]
    """The key of each node, where it is known."""
    reasons: dict[int, str] = field(default_factory=dict)

    def add(self, node: int, reason: str) -> None:
        """Name a client in the log, once."""
        if node not in self.reasons:
            self.reasons[node] = reason = reason.strip().rstrip(".")
            who = f"client {self.keys[node]} (node {node})" if node in self.keys else f"node {node}"
            log.warning("Round %d: %s is left out: %s.", self.round, who, reason)

    def summary(self) -> str:
        """The commonest reason, and how many clients it struck."""
        if not self.reasons:
            return "No client failed, but too few with a weight above 0 were asked."
        ((reason, count),) = Counter(self.reasons.values()).most_common(1)
        text = f"{count} of the clients failed with: {reason}."
        if NOT_FINITE in reason:
            return f"{text} The model has diverged: lower the learning rate, or raise snr-db."
        if not self.keys and "Record" in reason and "its reply" not in reason:
            return f"{text} Check that the app has ClientApp(mods=[aircomp_mod])."
        return text


def sort_replies(
    asked: Iterable[int], replies: Iterable[Message], layout: Layout, faults: Faults
) -> list[Trained]:
    """The usable replies to step 1, in the order of their keys."""
    by_node = {reply.metadata.src_node_id: reply for reply in replies}
    usable: dict[int, Trained] = {}
    for node in asked:
        reply = by_node.get(node)
        if reply is None or reply.has_error():
            faults.add(node, _failure(reply, "train-timeout"))
            continue
        if RECORD not in reply.content:
            raise AirCompError(
                f"Node {node} sent its update in its reply, not over the air. Add the mod to its "
                "app, first in the list: ClientApp(mods=[aircomp_mod])."
            )
        try:
            trained = _check(reply, layout)
        except AirCompError as error:
            faults.add(node, str(error))
            continue
        key = faults.keys[node] = trained.member.key
        if key in usable:
            raise AirCompError(
                f"Nodes {usable[key].member.node} and {node} both have partition-id={key}, so "
                "they would share their random streams. Give each client its own."
            )
        usable[key] = trained
    return [usable[key] for key in sorted(usable)]


def _failure(reply: Message | None, timeout: str) -> str:
    return f"it did not answer within {timeout}" if reply is None else str(reply.error.reason)


def _check(reply: Message, layout: Layout) -> Trained:
    report = read(reply.content, Report)
    if report is None or not len(report.peaks) == len(report.levels) == len(layout.names):
        raise AirCompError("its report does not fit the model")
    content = RecordDict({name: value for name, value in reply.content.items() if name != RECORD})
    trained = Trained(
        Member(reply.metadata.src_node_id, report.key, report.weight), report, content
    )
    layout.check(trained.bypassed, layout.bypassed)
    return trained


def read_receipt(reply: Message | None) -> Receipt:
    """The receipt in a reply to step 2, or one that says why there is none."""
    if reply is None or reply.has_error():
        return Receipt(failure=_failure(reply, "transmit-timeout"))
    try:
        return read(reply.content, Receipt) or Receipt(failure="its reply holds no receipt")
    except AirCompError as error:
        return Receipt(failure=str(error))


def average_bypassed(layout: Layout, replies: list[Trained]) -> dict[str, Array]:
    """The weighted mean of the tensors that came in replies; the model's own if none came."""
    total = sum(reply.member.weight for reply in replies)
    arrays = [(reply.member.weight / total, reply.bypassed) for reply in replies]
    means = {}
    for name in layout.bypassed:
        original = layout.model[name].numpy()
        base = original.astype(np.result_type(original, np.float64))
        base = np.where(np.isfinite(base), base, 0)  # from here, what nobody changed stays exact
        mean = base + sum(share * (own[name].numpy() - base) for share, own in arrays)
        dtype = original.dtype if original.dtype.kind in "fc" else np.float64
        means[name] = Array(np.asarray(mean if replies else original, dtype))
    return means
