"""A fit round of Flower's legacy API, as a round of the station."""

from collections.abc import Iterable
from typing import Any, cast

from flwr.app import Array, ArrayRecord, Message, MessageType, RecordDict
from flwr.common import FitRes, Parameters
from flwr.compat.common import recorddict_compat as compat
from flwr.server import ClientManager
from flwr.server import strategy as stock
from flwr.server.client_proxy import ClientProxy
from flwr.server.server import FitResultsAndFailures
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.plugin.arrays import LEGACY_ARRAYS, LEGACY_WEIGHT
from flower_aircomp.plugin.messages import RECORD, Plain
from flower_aircomp.plugin.server.exchange import brisk
from flower_aircomp.plugin.server.inner import function_of
from flower_aircomp.plugin.server.round import Outcome, Round
from flower_aircomp.plugin.server.station import Aggregated, Station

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
    )
}
_PASS_THE_RESULTS_ON = {
    stock.DifferentialPrivacyClientSideFixedClipping.aggregate_fit,
    stock.DifferentialPrivacyClientSideAdaptiveClipping.aggregate_fit,
}


def check_api(strategy: object) -> None:
    """Name the right entry for a strategy of the Message API."""
    if hasattr(type(strategy), "aggregate_train"):
        raise SettingError(
            f"{type(strategy).__name__} is a strategy of Flower's Message API. Wrap it in "
            "AirCompStrategy, and call its start() in the main function of a plain ServerApp."
        )


def check_mean_only(strategy: Any) -> None:
    """Refuse a strategy that would silently compute something else from the mean."""
    while function_of(strategy, "aggregate_fit") in _PASS_THE_RESULTS_ON:
        strategy = strategy.strategy
    if function_of(strategy, "aggregate_fit") not in _NEED_ONLY_THE_MEAN:
        raise SettingError(
            f"{type(strategy).__name__} has its own aggregate_fit, which may need individual "
            "updates, but only their sum arrives over the air. Use FedAvg, FedAvgM, FedAdam, "
            "FedYogi, FedAdagrad or FedProx. If your strategy needs only the weighted mean, pass "
            "mean_only=True."
        )


def fit_round(
    station: Station,
    grid: Grid,
    strategy: stock.Strategy,
    clients: ClientManager,
    number: int,
    parameters: Parameters,
    timeout: float | None,
) -> Fitted | None:
    """As `Server.fit_round`. Each client that was heard has the decoded mean as its parameters."""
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
    station.begin(number, to_record(parameters), messages, grid, LEGACY_ARRAYS, LEGACY_WEIGHT)
    timeout = timeout or station.settings.train_timeout
    replies = brisk(grid).send_and_receive(messages, timeout=timeout) if messages else []
    results: list[tuple[ClientProxy, FitRes]] = []
    failures: list[tuple[ClientProxy, FitRes] | BaseException] = []

    def aggregate(current: Round, outcome: Outcome, mean: dict[str, Array]) -> Aggregated:
        failures.extend(map(AirCompError, current.faults.reasons.values()))
        for reply in outcome.counted:
            content = RecordDict({**reply.content, "fitres.parameters": ArrayRecord(mean)})
            results.append((proxies[reply.member.node], compat.recorddict_to_fitres(content, True)))
        new, metrics = strategy.aggregate_fit(number, results, failures)
        return None if new is None else to_record(new), metrics

    if (aggregated := station.conclude(number, replies, aggregate)) is None:
        return None
    arrays, metrics = aggregated
    return None if arrays is None else to_parameters(arrays), metrics, (results, failures)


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
        for message in messages:
            if message.metadata.message_type == MessageType.TRAIN:
                message.content = RecordDict({**message.content, RECORD: Plain().to_record()})
        return self._grid.send_and_receive(messages, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._grid, name)


def plain(grid: Grid) -> Grid:
    """`grid`, but its fit messages tell the mod of `code="none"`, where no run config does."""
    return cast(Grid, _PlainGrid(grid))
