"""The wrapped strategy: which ones can be wrapped, and how one is handed a sum."""

import time
from collections.abc import Iterable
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
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.mean import as_dtype

# Most robust strategies subclass FedAvg, so what counts is whose aggregate_train it is.
_NEED_ONLY_THE_MEAN = {
    kind.aggregate_train for kind in (FedAvg, FedAvgM, FedAdam, FedYogi, FedAdagrad)
}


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


def check_inner(strategy: Strategy, mean_only: bool) -> None:
    """Refuse a strategy that would silently compute something else from one summed reply."""
    name = type(strategy).__name__
    refuse_legacy(strategy, "AirCompStrategy")
    if not isinstance(strategy, FedAvg):
        raise SettingError(
            f"AirCompStrategy wraps an instance of FedAvg or of a subclass, not {name}. Put a "
            "wrapper such as client-side clipping around AirCompStrategy. One that works on "
            "individual updates, such as server-side clipping, cannot work: only their sum arrives."
        )
    sorting = "_check_and_log_replies"
    sorts = function_of(strategy, sorting) is not getattr(FedAvg, sorting)
    if not mean_only and (
        sorts or function_of(strategy, "aggregate_train") not in _NEED_ONLY_THE_MEAN
    ):
        method = sorting if sorts else "aggregate_train"
        raise SettingError(
            f"{name} has its own {method}, which may need individual updates, but only "
            "their sum arrives over the air. Use FedAvg, FedAvgM, FedAdam, FedYogi, FedAdagrad or "
            "FedProx. If your strategy needs only the weighted mean, pass mean_only=True."
        )


def hand_over(
    inner: FedAvg,
    server_round: int,
    asked: Message,
    mean: dict[str, Array],
    weight: float,
    contents: list[RecordDict],
    errors: list[Message],
) -> tuple[ArrayRecord | None, MetricRecord | None]:
    """Let `inner` aggregate the `mean` as one reply, beside the `errors` and the real metrics."""
    weight_key, aggregate = inner.weighted_by_key, inner.train_metrics_aggr_fn
    if contents:
        validate_message_reply_consistency(contents, weight_key, check_arrayrecord=False)
    metrics = aggregate_metricrecords(contents, weight_key)
    metrics[weight_key] = weight
    arrays_key, metrics_key = inner.arrayrecord_key, "metrics"
    if contents:  # under the names that the clients gave them
        (arrays_key,), (metrics_key,) = contents[0].array_records, contents[0].metric_records
    content = RecordDict({arrays_key: ArrayRecord(mean), metrics_key: metrics})
    inner.train_metrics_aggr_fn = lambda _, key: (
        aggregate(contents, key) if contents else MetricRecord()
    )
    try:
        return inner.aggregate_train(server_round, [Message(content, reply_to=asked), *errors])
    finally:
        inner.train_metrics_aggr_fn = aggregate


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


class _ImpatientGrid:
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


def impatient(grid: Grid, seconds: float) -> Grid:
    """`grid`, but polling it for nodes raises after `seconds`; Flower would poll without end."""
    return cast(Grid, _ImpatientGrid(grid, seconds))
