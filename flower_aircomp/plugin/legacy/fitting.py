"""A fit round of Flower's legacy API, as a round of the coordinator."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from flwr.app import ArrayRecord, Message, MessageType, RecordDict
from flwr.common import FitRes, Parameters
from flwr.compat.common import recorddict_compat as compat
from flwr.server import ClientManager
from flwr.server import strategy as stock
from flwr.server.client_proxy import ClientProxy
from flwr.server.server import FitResultsAndFailures, Server
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.plugin.arrays import LEGACY_ARRAYS, LEGACY_WEIGHT, views
from flower_aircomp.plugin.messages import mark_as_plain
from flower_aircomp.plugin.server.compat import robust
from flower_aircomp.plugin.server.compat.aggregation import Aggregated
from flower_aircomp.plugin.server.compat.watch import Watch
from flower_aircomp.plugin.server.coordinator import Coordinator
from flower_aircomp.plugin.server.nodes.asked import Asked
from flower_aircomp.plugin.server.nodes.exchange import fast_polling
from flower_aircomp.plugin.server.nodes.outcome import Outcome, SummedGroup

Results = list[tuple[ClientProxy, FitRes]]
Fitted = tuple[Parameters | None, dict[str, Any], FitResultsAndFailures]

_NEED_ONLY_THE_MEAN = {
    kind.aggregate_fit
    for kind in (
        stock.FedAvg,
        stock.FedAvgM,
        stock.FedAdam,
        stock.FedYogi,
        stock.FedAdagrad,
        stock.FaultTolerantFedAvg,
        stock.DifferentialPrivacyClientSideFixedClipping,
        stock.DifferentialPrivacyClientSideAdaptiveClipping,
    )
}


def check_api(strategy: object) -> None:
    """Name the right entry for a strategy of the Message API."""
    if hasattr(type(strategy), "aggregate_train"):
        raise SettingError(
            f"{type(strategy).__name__} is a strategy of Flower's Message API. Wrap it in "
            "AirCompStrategy, and call its start() in the main function of a plain ServerApp."
        )


def check_strategy(strategy: object, groups: int, mean_only: bool) -> None:
    """Refuse a strategy that is known not to work on a sum."""
    robust.refuse(strategy, "aggregate_fit", _NEED_ONLY_THE_MEAN, groups, mean_only)


def fit_round(
    coordinator: Coordinator,
    grid: Grid,
    strategy: stock.Strategy,
    clients: ClientManager,
    number: int,
    parameters: Parameters,
    timeout: float | None,
    server: Server | None,
) -> Fitted | None:
    """As `Server.fit_round`. Each client that was heard has the decoded mean as its parameters.

    `server` gets the results too.
    """
    instructions = strategy.configure_fit(
        server_round=number, parameters=parameters, client_manager=clients
    )
    proxies = {proxy.node_id: proxy for proxy, _ in instructions}
    messages = [
        Message(
            compat.fitins_to_recorddict(fitins, keep_input=True),
            dst_node_id=proxy.node_id,
            message_type=MessageType.TRAIN,
            group_id=str(number),
        )
        for proxy, fitins in instructions
    ]
    coordinator.begin(number, to_record(parameters), messages, grid, LEGACY_ARRAYS, LEGACY_WEIGHT)
    timeout = timeout or coordinator.settings.train_timeout
    replies = fast_polling(grid).send_and_receive(messages, timeout=timeout) if messages else []
    results: Results = []
    failures: list[tuple[ClientProxy, FitRes] | BaseException] = []

    def hand_over(current: Asked, outcome: Outcome) -> Aggregated:
        failures.extend(map(AirCompError, current.faults.reasons.values()))
        _start_momentum(strategy, parameters, number)
        if coordinator.settings.groups > 1:
            coordinator.warn_of_few_groups(strategy, len(outcome.groups))
            for group in outcome.groups:
                results.append((proxies[group.members[0].node], _pooled(group)))
            new, metrics = strategy.aggregate_fit(number, list(results), list(failures))
            return None if new is None else to_record(new), metrics or {}
        heard = [reply.heard for reply in outcome.counted]
        mean = outcome.groups[0].mean

        def results_of(watch: Watch) -> Results:
            made = []
            for index, reply in enumerate(outcome.counted):
                records = {**reply.content, "fitres.parameters": ArrayRecord(dict(mean))}
                result = compat.recorddict_to_fitres(RecordDict(records), True)
                result.parameters = watch.parameters(index, result.parameters)
                made.append((proxies[reply.member.node], result))
            return made

        def aggregate(watch: Watch) -> Aggregated:
            new, metrics = strategy.aggregate_fit(number, results_of(watch), list(failures))
            return None if new is None else to_record(new), metrics or {}

        aggregated = coordinator.check.call(strategy, aggregate, heard)
        if server:
            results.extend(results_of(coordinator.check.watch_loop(type(server).__name__, heard)))
        return aggregated

    aggregated = coordinator.conclude(number, replies, hand_over)
    if aggregated is None:
        return None
    arrays, metrics = aggregated
    return None if arrays is None else to_parameters(arrays), metrics, (results, failures)


def _pooled(group: SummedGroup) -> FitRes:
    """A group as one result. Its metrics are the weighted means, or else its first client's."""
    results = []
    for content in group.contents:
        records = RecordDict({**content, "fitres.parameters": ArrayRecord(group.mean)})
        results.append(compat.recorddict_to_fitres(records, True))
    first, *others = results
    weights = [member.weight for member in group.members]
    for key in first.metrics if others else ():
        values: Any = [result.metrics.get(key) for result in results]
        if all(isinstance(value, int | float) for value in values):
            first.metrics[key] = float(np.average(values, weights=weights))
    first.num_examples = cast(int, int(group.weight) if group.weight.is_integer() else group.weight)
    return first


def _start_momentum(strategy: object, parameters: Parameters, number: int) -> None:
    """FedAvgM makes its momentum in round 1 alone, in which all may have been silent."""
    if isinstance(strategy, stock.FedAvgM) and number > 1 and strategy.momentum_vector is None:
        strategy.momentum_vector = [np.zeros_like(a) for a in views(to_record(parameters)).values()]
    elif inner := getattr(strategy, "strategy", None):
        _start_momentum(inner, parameters, number)


def to_record(parameters: Parameters) -> ArrayRecord:
    """The arrays under their indices."""
    return compat.parameters_to_arrayrecord(parameters, keep_input=True)


def to_parameters(arrays: ArrayRecord) -> Parameters:
    """The arrays in their order."""
    return compat.arrayrecord_to_parameters(arrays, keep_input=True)


class _PlainGrid:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def send_and_receive(self, messages: Iterable[Message], **options: Any) -> Iterable[Message]:
        messages = list(messages)
        mark_as_plain(messages)
        return self._grid.send_and_receive(messages, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._grid, name)


def plain(grid: Grid) -> Grid:
    """`grid`, but its fit messages tell the mod of `code="none"`, where no run config does."""
    return cast(Grid, _PlainGrid(grid))
