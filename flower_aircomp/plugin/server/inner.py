"""The wrapped strategy: which ones can be wrapped, and how one is handed a sum."""

import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAdagrad, FedAdam, FedAvg, FedAvgM, FedYogi, Strategy
from flwr.serverapp.strategy.strategy_utils import (
    aggregate_metricrecords,
    validate_message_reply_consistency,
)

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.plugin.arrays import view
from flower_aircomp.plugin.server.aggregation import ONLY_THE_SUM, Aggregated, AggregationCheck
from flower_aircomp.plugin.server.hosted_round import AnyRound
from flower_aircomp.plugin.server.round import Outcome
from flower_aircomp.plugin.server.trial import Arrays
from flower_aircomp.plugin.server.watch import Heard, Watch
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.mean import as_dtype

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


def function_of(strategy: object, method: str) -> object:
    """The function that a method runs, be it the class's or one set on this object."""
    return getattr(getattr(strategy, method), "__func__", None)


def refuse_robust(strategy: object, method: str, linear: Collection[object]) -> None:
    """Flower's own median, Krum and the like are known before anyone trains."""
    function = function_of(strategy, method)
    if str(getattr(function, "__module__", "")).startswith("flwr.") and function not in linear:
        raise SettingError(
            f"{type(strategy).__name__} needs {ONLY_THE_SUM}. Use FedAvg, FedAvgM, FedAdam, "
            "FedYogi, FedAdagrad or FedProx."
        )


def check_inner(strategy: Strategy, mean_only: bool) -> None:
    """Refuse a strategy that is known not to work on a sum."""
    refuse_legacy(strategy, "AirCompStrategy")
    if not isinstance(strategy, FedAvg):
        raise SettingError(
            "AirCompStrategy wraps an instance of FedAvg or of a subclass, not "
            f"{type(strategy).__name__}. Put a wrapper such as client-side clipping around "
            "AirCompStrategy. One that works on individual updates, such as server-side clipping, "
            "cannot work: only their sum arrives."
        )
    if not mean_only:
        refuse_robust(strategy, "aggregate_train", _NEED_ONLY_THE_MEAN)


def hand_over(
    inner: FedAvg,
    check: AggregationCheck,
    errors: list[Message],
    current: AnyRound,
    outcome: Outcome,
    mean: dict[str, Array],
) -> Aggregated:
    """Let `inner` aggregate the `mean`, beside the `errors` and the real metrics.

    Flower's own strategies get one reply. Any other gets one for each client heard.
    """
    weight_key, contents = inner.weighted_by_key, outcome.contents
    arrays_key, metrics_key = inner.arrayrecord_key, _METRICS
    if contents:  # under the names that the clients gave them
        validate_message_reply_consistency(contents, weight_key, check_arrayrecord=False)
        (arrays_key,), (metrics_key,) = contents[0].array_records, contents[0].metric_records

    def reply(node: int, arrays: ArrayRecord, own: Mapping[str, Any]) -> Message:
        content = _Content({**own, arrays_key: arrays})
        vars(content)["aliases"] = {inner.arrayrecord_key: arrays_key, _METRICS: metrics_key}
        return Message(content, reply_to=current.asked[node])

    def stand_in(weight: float) -> dict[str, Any]:
        metrics = aggregate_metricrecords(contents, weight_key)
        metrics[weight_key] = weight
        return {metrics_key: metrics}

    def call(replies: list[Message]) -> Aggregated:
        own = inner.train_metrics_aggr_fn
        if len(replies) != len(contents) or _is_flowers_own(inner):
            inner.train_metrics_aggr_fn = lambda _, key: (
                own(contents, key) if contents else MetricRecord()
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
            inner.train_metrics_aggr_fn = own
        return arrays, dict(metrics or {})

    if _is_flowers_own(inner):
        total = sum(member.weight for member in outcome.heard)
        return call([reply(outcome.heard[0].node, ArrayRecord(mean), stand_in(total))])
    counted = {one.member: one for one in outcome.counted}
    clients = [
        counted[m].heard if m in counted else Heard(m.key, m.weight, m.weight, {})
        for m in outcome.heard
    ]

    def aggregate(each: Sequence[Arrays], watch: Watch) -> Aggregated:
        replies = []
        for index, member in enumerate(outcome.heard):
            own = counted[member].copied_records() if member in counted else stand_in(member.weight)
            replies.append(reply(member.node, watch.record(index, each[index]), own))
        return call(replies)

    return check.call(inner, aggregate, mean, clients)


def _is_flowers_own(strategy: FedAvg) -> bool:
    sorting = "_check_and_log_replies"
    sorts = function_of(strategy, sorting) is not getattr(FedAvg, sorting)
    return not sorts and function_of(strategy, "aggregate_train") in _NEED_ONLY_THE_MEAN


class _Content(RecordDict):
    """Also gives its records under the names that they had in the first release."""

    def __getitem__(self, name: str) -> Any:
        aliases = {} if name in self else vars(self).get("aliases", {})
        return super().__getitem__(aliases.get(name, name))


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


class _ConnectTimeoutGrid:
    def __init__(self, grid: Grid, seconds: float) -> None:
        self._grid, self._seconds, self._start = grid, seconds, time.monotonic()

    def get_node_ids(self) -> Iterable[int]:
        nodes = list(self._grid.get_node_ids())
        if time.monotonic() - self._start > self._seconds:
            raise AirCompError(
                f"Only {len(nodes)} clients are connected after connect-timeout={self._seconds:g} "
                "s. Start more, or lower min_available_nodes, min_train_nodes and "
                "min_evaluate_nodes of the strategy; Flower's default for each is 2."
            )
        return nodes

    def __getattr__(self, name: str) -> Any:
        return getattr(self._grid, name)


def with_connect_timeout(grid: Grid, seconds: float) -> Grid:
    """`grid`, but polling it for nodes raises after `seconds`; Flower would poll without end."""
    return cast(Grid, _ConnectTimeoutGrid(grid, seconds))
