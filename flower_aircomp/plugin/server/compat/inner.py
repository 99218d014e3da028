"""The wrapped strategy: which ones can be wrapped, and how one is handed a sum."""

from collections.abc import Mapping
from typing import Any

from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.serverapp.strategy import FedAdagrad, FedAdam, FedAvg, FedAvgM, FedYogi, Strategy
from flwr.serverapp.strategy.strategy_utils import (
    aggregate_metricrecords,
    validate_message_reply_consistency,
)

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.plugin.server.compat import robust
from flower_aircomp.plugin.server.compat.aggregation import Aggregated
from flower_aircomp.plugin.server.compat.robust import function_of
from flower_aircomp.plugin.server.compat.watch import Heard, Watch
from flower_aircomp.plugin.server.coordinator import Coordinator
from flower_aircomp.plugin.server.nodes.asked import Asked
from flower_aircomp.plugin.server.nodes.outcome import Outcome

# Most robust strategies subclass FedAvg, so what counts is whose aggregate_train it is.
_NEED_ONLY_THE_MEAN = {
    kind.aggregate_train for kind in (FedAvg, FedAvgM, FedAdam, FedYogi, FedAdagrad)
}
_METRICS = "metrics"


def refuse_legacy(strategy: object, entry: str) -> None:
    """Name the right entry for a strategy of Flower's legacy API."""
    if hasattr(type(strategy), "aggregate_fit"):
        raise SettingError(
            f"{type(strategy).__name__} is a strategy of Flower's legacy API, which {entry} does "
            "not take. Leave it unwrapped, and use AirCompServerApp(server_fn=...) in place of "
            "ServerApp, or AirCompWorkflow() as the fit workflow of a DefaultWorkflow."
        )


def check_inner(strategy: Strategy, mean_only: bool, groups: int) -> None:
    """Refuse a strategy that is known not to work on a sum."""
    refuse_legacy(strategy, "AirCompStrategy")
    if not isinstance(strategy, FedAvg):
        raise SettingError(
            "AirCompStrategy wraps an instance of FedAvg or of a subclass, not "
            f"{type(strategy).__name__}. Put a wrapper such as client-side clipping around "
            "AirCompStrategy. One that works on individual updates, such as server-side clipping, "
            "cannot work: only their sum arrives."
        )
    robust.refuse(strategy, "aggregate_train", _NEED_ONLY_THE_MEAN, groups, mean_only)


def hand_over(
    inner: FedAvg,
    coordinator: Coordinator,
    errors: list[Message],
    current: Asked,
    outcome: Outcome,
) -> Aggregated:
    """Let `inner` aggregate what was decoded, beside the `errors` and the real metrics.

    With groups, it gets a reply for each. Else Flower's own strategies get one reply, and any other
    gets one for each client heard.
    """
    weight_key = inner.weighted_by_key
    contents = [content for group in outcome.groups for content in group.contents]
    standing_for: dict[int, list[RecordDict]] = {}
    arrays_key = inner.arrayrecord_key
    metrics_key = _METRICS
    if contents:  # under the names that the clients gave them
        validate_message_reply_consistency(contents, weight_key, check_arrayrecord=False)
        (arrays_key,) = contents[0].array_records
        (metrics_key,) = contents[0].metric_records

    def reply(node: int, arrays: ArrayRecord, records: Mapping[str, Any]) -> Message:
        content = RecordDict({**records, arrays_key: arrays})
        return Message(content, reply_to=current.messages[node])

    def stand_in(weight: float, some: list[RecordDict] = contents) -> dict[str, Any]:
        metrics = aggregate_metricrecords(some, weight_key)
        metrics[weight_key] = weight
        return {metrics_key: metrics}

    def call(replies: list[Message]) -> Aggregated:
        aggregate_metrics = inner.train_metrics_aggr_fn
        if standing_for:
            inner.train_metrics_aggr_fn = lambda given, key: aggregate_metrics(
                [real for content in given for real in standing_for.get(id(content), [content])],
                key,
            )
        elif len(replies) != len(contents) or _is_flowers_own(inner):
            inner.train_metrics_aggr_fn = lambda _, key: (
                aggregate_metrics(contents, key) if contents else MetricRecord()
            )
        try:
            arrays, metrics = inner.aggregate_train(current.number, [*replies, *errors])
        except ValueError as error:
            if not (errors and "has_content()" in str(error)):
                raise
            raise AirCompError(
                f"{type(inner).__name__} reads the content of a reply that is an error. As in "
                "stock Flower, it gets one for each client that failed: ask reply.has_content() "
                f"first. The client failed with: {errors[0].error.reason}"
            ) from error
        finally:
            inner.train_metrics_aggr_fn = aggregate_metrics
        return arrays, dict(metrics or {})

    if coordinator.settings.groups > 1 or _is_flowers_own(inner):
        coordinator.warn_of_few_groups(inner, len(outcome.groups))
        of_groups = []
        for group in outcome.groups:
            records = stand_in(group.weight, group.contents)
            of_groups.append(reply(group.members[0].node, ArrayRecord(group.mean), records))
            if coordinator.settings.groups > 1:
                standing_for[id(of_groups[-1].content)] = group.contents
        return call(of_groups)
    counted = {trained.member: trained for trained in outcome.counted}
    clients = []
    for member in outcome.heard:
        without_a_reply = Heard(member.client, member.weight, member.weight, {})
        clients.append(counted[member].heard if member in counted else without_a_reply)

    def aggregate(watch: Watch) -> Aggregated:
        mean = outcome.groups[0].mean
        replies = []
        for index, member in enumerate(outcome.heard):
            records = (
                counted[member].copied_records() if member in counted else stand_in(member.weight)
            )
            replies.append(reply(member.node, watch.record(index, mean), records))
        return call(replies)

    return coordinator.check.call(inner, aggregate, clients)


def _is_flowers_own(strategy: FedAvg) -> bool:
    sorting = "_check_and_log_replies"
    sorts = function_of(strategy, sorting) is not getattr(FedAvg, sorting)
    return not sorts and function_of(strategy, "aggregate_train") in _NEED_ONLY_THE_MEAN
