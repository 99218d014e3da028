"""Results whose arrays tell who reads them: Flower's weighted mean, or the app's own code.

Each result of a round holds the decoded mean. So a weighted mean of all of them is right, and
anything else that is computed from their arrays is not.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import FrameType
from typing import Any, Self

from flwr.app import Array, ArrayRecord
from flwr.common import Parameters
from flwr.server.strategy import FaultTolerantFedAvg, FedAvg, FedAvgM
from flwr.server.strategy.aggregate import aggregate_inplace
from flwr.serverapp.strategy.strategy_utils import aggregate_arrayrecords

Terms = Iterator[tuple[Hashable, object, float]]
"""Of a weighted mean: the tensor that each is a term of, what holds its values, and its weight."""


@dataclass(frozen=True)
class Heard:
    """A client whose update is in the mean."""

    client: int
    weight: float
    """In the mean."""
    reported: float
    """The weight in its reply, which `weigh` may have replaced."""
    metrics: Mapping[str, Any]


class Watch:
    """Hands out one round's results, and is told of each look at their arrays."""

    def __init__(self, clients: Sequence[Heard]) -> None:
        self.clients = clients
        self.opened: set[int] = set()
        """The indices of the results whose arrays the app's own code has read."""
        self.fault = ""
        """What was wrong with a call to Flower's aggregation."""
        self.changed: Callable[[], None] = lambda: None
        """Is called after each of those two changes."""
        self._checked: FrameType | None = None

    def record(self, index: int, arrays: Mapping[str, Array]) -> ArrayRecord:
        """For a reply of the Message API."""
        record = ArrayRecord()  # its constructor would make plain copies
        record.update({k: _WatchedArray.of(v, self, index) for k, v in arrays.items()})
        return record

    def parameters(self, index: int, parameters: Parameters) -> Parameters:
        """For a result of the legacy API."""
        return _WatchedParameters.of(parameters, self, index)

    def read(self, index: int) -> None:
        """The arrays of one result are being read."""
        frame: FrameType | None = sys._getframe(2)  # noqa: SLF001
        while frame and str(frame.f_globals.get("__name__")).startswith("flwr."):
            if frame.f_code in _AGGREGATIONS:
                if frame is not self._checked:
                    self._checked = frame
                    self.fault = self.fault or self._fault(_AGGREGATIONS[frame.f_code](frame))
                    self.changed()
                return
            if frame.f_code is ArrayRecord.count_bytes.__code__:
                return
            frame = frame.f_back
        self.opened.add(index)
        self.changed()

    def release(self, model: ArrayRecord | None) -> None:
        """The strategy has returned. To make a result's arrays its `model` is to read them."""
        self._checked = None
        for name, array in list(model.items()) if model else ():
            if model and isinstance(array, _WatchedArray):
                model[name] = Array(array.dtype, array.shape, array.stype, array.data)

    def _fault(self, terms: Terms) -> str:
        tensors: dict[Hashable, list[float]] = defaultdict(lambda: [0.0] * len(self.clients))
        for tensor, holder, weight in terms:
            if isinstance(holder, _Watched) and holder.watch is self:
                tensors[tensor][holder.index] += weight
        on_air = [client.weight for client in self.clients]
        reported = [client.reported for client in self.clients]
        for used in tensors.values():
            if _proportional(used, on_air) or _proportional(used, reported):
                continue
            if 0 in used:
                dropped = self.clients[used.index(0)]
                return f"leaves the result of client {dropped.client} out of its mean"
            return f"weights the results as {_listed(used)}, not as {_listed(on_air)}"
        return ""


def _proportional(used: Sequence[float], weights: Sequence[float]) -> bool:
    total = sum(used)
    wanted = sum(weights)
    pairs = zip(used, weights, strict=True)
    return all(
        math.isclose(taken * wanted, weight * total, rel_tol=1e-6) for taken, weight in pairs
    )


def _listed(weights: Sequence[float]) -> str:
    first = " : ".join(f"{weight:.4g}" for weight in weights[:5])
    return f"{first} : ..." if len(weights) > 5 else first


def _terms_of_replies(frame: FrameType) -> Terms:
    for content in frame.f_locals["records"]:
        metrics = next(iter(content.metric_records.values()))
        for record in content.array_records.values():
            for name, array in record.items():
                yield name, array, metrics[frame.f_locals["weighting_metric_name"]]


def _terms_of_results(frame: FrameType) -> Terms:
    return (("", result.parameters, result.num_examples) for _, result in frame.f_locals["results"])


_AGGREGATIONS = {
    aggregate_arrayrecords.__code__: _terms_of_replies,
    aggregate_inplace.__code__: _terms_of_results,
    **{
        kind.aggregate_fit.__code__: _terms_of_results
        for kind in (FedAvg, FedAvgM, FaultTolerantFedAvg)
    },
}


class _Watched:
    """A copy of Flower's object. Copying or printing it is no look at its values."""

    watch: Watch
    index: int

    @classmethod
    def of(cls, plain: object, watch: Watch, index: int) -> Self:
        watched = object.__new__(cls)
        fields = {key: list(v) if key == "tensors" else v for key, v in vars(plain).items()}
        vars(watched).update(fields, watch=watch, index=index)
        return watched

    def __copy__(self) -> Self:
        return self.of(self, self.watch, self.index)

    def __deepcopy__(self, _: object) -> Self:
        return self.__copy__()

    def __repr__(self) -> str:
        return "<the decoded mean>"


def _watched(name: str) -> Any:
    def get(self: _Watched) -> Any:
        self.watch.read(self.index)
        return vars(self)[name]

    def put(self: _Watched, value: Any) -> None:
        self.watch.read(self.index)
        vars(self)[name] = value

    return property(get, put)


class _WatchedArray(_Watched, Array):
    data = _watched("data")

    def __reduce__(self) -> tuple[Any, ...]:
        return Array, (self.dtype, self.shape, self.stype, self.data)


class _WatchedParameters(_Watched, Parameters):
    tensors = _watched("tensors")

    def __reduce__(self) -> tuple[Any, ...]:
        return Parameters, (self.tensors, self.tensor_type)
