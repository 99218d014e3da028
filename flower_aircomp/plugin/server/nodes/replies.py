"""Sorting the clients' replies into those that can be used and those that are left out."""

import copy
import logging
import math
import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.plugin.arrays import LEGACY_ARRAYS, MARKER, MARKER_VALUES, records_in, views
from flower_aircomp.plugin.messages import (
    LIKE_GRADIENTS,
    RECORD,
    SECURE_AGGREGATION,
    SEVERAL_RECORDS,
    Receipt,
    Report,
    Revised,
    read,
)
from flower_aircomp.plugin.server.compat.watch import Heard
from flower_aircomp.plugin.server.nodes.exchange import by_node
from flower_aircomp.plugin.server.nodes.names import name_of
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.offers import Offer
from flower_aircomp.uplink.scaling.private import AROUND_THE_NOISE
from flower_aircomp.uplink.transmitter.bypass import NO_FLOATS
from flower_aircomp.uplink.transmitter.update import NOT_FINITE

log = logging.getLogger("flwr")

Weigh = Callable[[dict[str, Any]], float]
"""From a client's metrics to its weight in the mean."""

_HOPELESS = {
    "secaggplus": SECURE_AGGREGATION,
    AROUND_THE_NOISE: f"An array of floats {AROUND_THE_NOISE}.",
    SEVERAL_RECORDS: (
        f"Each reply has {SEVERAL_RECORDS}, but one goes over the air. Put all that is to be "
        "averaged, such as a model and its control variates, into one, under different names."
    ),
}
"""By a sign in the clients' errors, the failures that a later round would only repeat."""
_REFUSALS = (NO_FLOATS, LIKE_GRADIENTS)
"""Signs of errors that end the run even if a single client has them."""


@dataclass(frozen=True)
class Member:
    """A client as the channel knows it."""

    node: int
    client: int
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

    @property
    def offer(self) -> Offer:
        """What the round takes of it."""
        size = sum(len(array.data) for array in self.bypassed.values())
        return Offer(self.member.weight, self.report.sizes, views(self.bypassed), size)

    @property
    def heard(self) -> Heard:
        """The client as a strategy's aggregation is checked against it."""
        client = self.member.client
        weight = self.member.weight
        return Heard(client, weight, self.report.weight, _metrics_in(self.content))

    def copied_records(self) -> dict[str, Any]:
        """All but the arrays, for a strategy that may change them."""
        return {
            name: type(record)(copy.deepcopy(dict(record)))  # type: ignore[arg-type]
            for name, record in self.content.items()
            if not isinstance(record, ArrayRecord)
        }


@dataclass
class Faults:
    """Why clients were left out of a round."""

    round: int
    client_of: dict[int, int]
    """The client of each node, where it is known."""
    grid: Grid
    reasons: dict[int, str] = field(default_factory=dict)

    def add(self, node: int, reason: str) -> None:
        """Name a client in the log, once."""
        if node not in self.reasons:
            self.reasons[node] = reason = reason.strip().rstrip(".")
            who = name_of(node, self.grid, self.client_of)
            log.warning("Round %d: %s is left out: %s.", self.round, who, reason)

    def summary(self) -> str:
        """The commonest reason, and how many clients it struck."""
        if not self.reasons:
            return "No client failed, but too few with a weight above 0 were asked."
        ((reason, count),) = Counter(self.reasons.values()).most_common(1)
        text = f"{count} of the clients failed with: {reason}."
        if NOT_FINITE in reason:
            return f"{text} The model has diverged: lower the learning rate, or raise the SNR."
        if LEGACY_ARRAYS in reason:
            return f"{text} A client of the legacy API needs AirCompServerApp(server_fn=...)."
        if not self.client_of and "Record" in reason and "its reply" not in reason:
            return f"{text} Check that the app has ClientApp(mods=[aircomp_mod])."
        return text


def sort_replies(
    asked: Mapping[int, Message],
    replies: Iterable[Message],
    weight_key: str,
    weigh: Weigh | None,
    faults: Faults,
) -> list[Trained]:
    """The usable replies to step 1, in the order of the clients' ids."""
    answers = by_node(asked, replies)
    usable: dict[int, Trained] = {}
    for node in sorted(asked):
        reply = answers.get(node)
        if reply is None or reply.has_error():
            lost = ", or the app did not pass its reply on" if reply is None else ""
            faults.add(node, _failure(reply, "train-timeout") + lost)
            continue
        if RECORD not in reply.content:
            raise AirCompError(
                f"The update of {name_of(node, faults.grid, faults.client_of)} came in its reply, "
                "not over the air. Add the mod to its app, first in the list: "
                "ClientApp(mods=[aircomp_mod])."
            )
        try:
            report = _report_in(reply.content)
        except AirCompError as error:
            faults.add(node, str(error))
            continue
        content = _as_the_mod_left_it(reply.content, report, weight_key)
        weight = _weighed(weigh, _metrics_in(content), report.client) if weigh else report.weight
        trained = Trained(Member(node, report.client, weight), report, content)
        client = faults.client_of[node] = trained.member.client
        if client in usable:
            raise AirCompError(
                f"Nodes {usable[client].member.node} and {node} both have partition-id={client}, "
                "so they would share their random streams. Give each client its own."
            )
        usable[client] = trained
    for reason in faults.reasons.values():
        if any(sign in reason for sign in _REFUSALS):
            raise SettingError(f"{reason}.")
    for reason in () if usable else faults.reasons.values():
        if cause := next((_HOPELESS[sign] for sign in _HOPELESS if sign in reason), None):
            raise AirCompError(cause)
    return [usable[client] for client in sorted(usable)]


def _metrics_in(content: RecordDict) -> dict[str, Any]:
    """The legacy API keeps the weight in one record, and the other metrics in another."""
    records: list[Any] = [
        content.get("fitres.metrics", {}),
        *records_in(content, MetricRecord).values(),
    ]
    return {key: value for record in records for key, value in record.items()}


def _weighed(weigh: Weigh, metrics: dict[str, Any], client: int) -> float:
    try:
        weight = weigh(metrics)
    except KeyError as error:
        raise AirCompError(
            f"weigh asks for the metric {error}, but client {client} has {', '.join(metrics)}."
        ) from error
    weight = np.asarray(weight).item() if getattr(weight, "shape", None) == () else weight
    if not (isinstance(weight, numbers.Real) and 0 <= float(weight) < 1e100):
        raise AirCompError(
            f"weigh gave {weight!r} for client {client}. It should be a finite number, 0 or more."
        )
    return float(weight)


def _failure(reply: Message | None, timeout: str) -> str:
    return f"it did not answer within {timeout}" if reply is None else str(reply.error.reason)


def _report_in(content: RecordDict) -> Report:
    report = read(content, Report)
    if report is None:
        raise AirCompError("its reply holds no report")
    if not all(0 <= size < math.inf for size in (*report.sizes.peaks, *report.sizes.levels)):
        raise AirCompError("its report has sizes that are not finite")
    if len(report.sizes.marks) != len(report.layout.names):
        raise AirCompError("its report is of another version of flower-aircomp")
    return report


def _as_the_mod_left_it(content: RecordDict, report: Report, weight_key: str) -> RecordDict:
    """The reply without what the mod added. One that was changed on its way is refused."""
    bare = RecordDict({name: record for name, record in content.items() if name != RECORD})
    weights = [record.get(weight_key) for record in bare.metric_records.values()]
    if len(bare.array_records) == 1 and weights == [report.weight]:
        ((key, record),) = bare.array_records.items()
        arrays = dict(record)
        marker = arrays.pop(MARKER, None)
        layout = report.layout
        shapes = {name: tensor.shape for name, tensor in views(arrays).items()}
        whole = shapes == {name: layout.shapes[name] for name in layout.bypassed}
        if whole and marker and marker.data == MARKER_VALUES.data:
            bare[key] = ArrayRecord(arrays)
            return bare
    raise AirCompError(
        "A reply's arrays or weight were changed after aircomp_mod had taken the update out, so "
        "the change would be lost. List aircomp_mod first in ClientApp(mods=[...]). A wrapper on "
        "the server that works on individual updates cannot work: only their sum arrives."
    )


def agreeing(trained: list[Trained], expected: Layout, faults: Faults) -> list[Trained]:
    """The replies that can be added: those shaped as `expected`, or else as most are."""
    weighty = [reply.report.layout for reply in trained if reply.member.weight]
    if not weighty:
        return trained
    counts = Counter(layout.digest for layout in weighty)
    chosen = max(
        weighty, key=lambda layout: (layout.shapes == expected.shapes, counts[layout.digest])
    )
    kept = []
    for reply in trained:
        layout = reply.report.layout
        if not reply.member.weight or layout.digest == chosen.digest:
            kept.append(reply)
        elif layout.shapes != chosen.shapes:
            faults.add(reply.member.node, _difference(layout, chosen))
        else:
            name = min(set(layout.names) ^ set(chosen.names))
            raise AirCompError(
                f"The array '{name}' can go over the air from some clients only: in the others' "
                "replies it holds integers, or its infinities have changed. Have all clients give "
                "it one dtype, or name it in bypass."
            )
    return kept


def _difference(layout: Layout, others: Layout) -> str:
    if odd := sorted(layout.shapes.keys() ^ others.shapes.keys()):
        return f"its arrays' names differ from the other clients', in {odd[:5]}"
    name = next(name for name in layout.shapes if layout.shapes[name] != others.shapes[name])
    return f"its array '{name}' has shape {layout.shapes[name]}, not {others.shapes[name]}"


def with_revised_sizes(trained: Trained, reply: Message | None) -> Trained:
    """Take in a client's answer to a revision, or raise `AirCompError` with why there is none."""
    if reply is None or reply.has_error():
        raise AirCompError(_failure(reply, "transmit-timeout"))
    revised = read(reply.content, Revised)
    if revised is None:
        raise AirCompError("its reply holds no revised report")
    return replace(trained, report=trained.report.model_copy(update={"sizes": revised.sizes}))


def read_receipt(reply: Message | None) -> Receipt:
    """The receipt in a reply to step 2, or one that says why there is none."""
    if reply is None or reply.has_error():
        return Receipt(failure=_failure(reply, "transmit-timeout"))
    try:
        return read(reply.content, Receipt) or Receipt(failure="its reply holds no receipt")
    except AirCompError as error:
        return Receipt(failure=str(error))
