"""The wrapped strategy: which ones can be wrapped, and how one is handed a sum."""

import time
from collections.abc import Iterable, Mapping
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

# Most robust strategies subclass FedAvg, so what counts is whose aggregate_train it is.
_NEED_ONLY_THE_MEAN = {
    kind.aggregate_train for kind in (FedAvg, FedAvgM, FedAdam, FedYogi, FedAdagrad)
}


def check_inner(strategy: Strategy, mean_only: bool) -> FedAvg:
    """Refuse a strategy that would silently compute something else from one summed reply."""
    name = type(strategy).__name__
    if not isinstance(strategy, FedAvg):
        raise SettingError(
            f"AirCompStrategy wraps an instance of FedAvg or of a subclass, not {name}. Put a "
            "wrapper such as client-side clipping around AirCompStrategy. One that works on "
            "individual updates, such as server-side clipping, cannot work: only their sum arrives."
        )
    if not mean_only and type(strategy).aggregate_train not in _NEED_ONLY_THE_MEAN:
        raise SettingError(
            f"{name} has its own aggregate_train, which may need individual updates, but only "
            "their sum arrives over the air. Use FedAvg, FedAvgM, FedAdam, FedYogi, FedAdagrad or "
            "FedProx. If your strategy needs only the weighted mean, pass mean_only=True."
        )
    return strategy


def hand_over(
    inner: FedAvg,
    server_round: int,
    asked: Message,
    mean: dict[str, Array],
    weight: float,
    contents: list[RecordDict],
) -> tuple[ArrayRecord | None, MetricRecord | None]:
    """Let `inner` aggregate the `mean` model as one reply, and the metrics of the real replies."""
    weight_key, aggregate = inner.weighted_by_key, inner.train_metrics_aggr_fn
    if contents:
        validate_message_reply_consistency(contents, weight_key, check_arrayrecord=False)
    metrics = aggregate_metricrecords(contents, weight_key)
    metrics[weight_key] = weight
    content = RecordDict({inner.arrayrecord_key: ArrayRecord(mean), "metrics": metrics})
    inner.train_metrics_aggr_fn = lambda _, key: (
        aggregate(contents, key) if contents else MetricRecord()
    )
    try:
        return inner.aggregate_train(server_round, [Message(content, reply_to=asked)])
    finally:
        inner.train_metrics_aggr_fn = aggregate


def with_dtypes_of(model: Mapping[str, Array], arrays: ArrayRecord) -> ArrayRecord:
    """Undo changes of type: FedAvg turns integers into floats, and FedAdam returns float64."""
    for name, original in model.items():
        if name in arrays and arrays[name].dtype != original.dtype:
            values, dtype = arrays[name].numpy(), np.dtype(original.dtype)
            if dtype.kind == "b":
                values = values >= 0.5
            elif dtype.kind in "iu":
                old, edges = original.numpy(), np.iinfo(dtype)
                whole = np.clip(np.rint(values), edges.min, np.nextafter(edges.max + 1.0, 0))
                # Large integers do not survive a float, so unchanged ones are taken as they were.
                values = np.where(values == old, old, whole.astype(dtype))
            arrays[name] = Array(np.asarray(values, dtype))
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
