"""A legacy strategy's run, watched through the calls that Flower's loops make to it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, cast

from flwr.app import Context
from flwr.common import FitRes, Parameters
from flwr.server import ClientManager, Server
from flwr.server.strategy import Strategy
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.config import run_config
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.plugin.legacy import fitting
from flower_aircomp.plugin.recording.round_log import RoundLog
from flower_aircomp.plugin.server.checking import Check
from flower_aircomp.plugin.server.coordinator import Coordinator, warn_of_idle_weigh
from flower_aircomp.plugin.server.nodes.replies import Weigh
from flower_aircomp.plugin.server.participation import NO_DATA
from flower_aircomp.plugin.server.wrapper import replaced


class LegacyRun:
    """One run of a legacy strategy: its coordinator, unless `code="none"`, and its log."""

    def __init__(
        self,
        grid: Grid,
        context: Context,
        defaults: dict[str, Any],
        mean_only: bool,
        weigh: Weigh | None,
        check: Check,
    ) -> None:
        self.check = check
        config = run_config.with_scheme(context.run_config, defaults.get("schemes"))
        given = run_config.arguments_of_app(config, **defaults)
        settings = AirSettings(**check.settings(given))
        self._settings = settings
        self._mean_only = mean_only
        self.coordinator: Coordinator | None = None
        self.grid = grid
        if not settings.has_channel or self.check.as_stock:
            warn_of_idle_weigh(weigh)
            if run_config.given_in(context.run_config).get("code") != NO_CODE:
                self.grid = fitting.plain(grid)
        else:
            self.coordinator = Coordinator(settings, mean_only, weigh)
        self.round_log = RoundLog(context, config, self._settings, self.coordinator)
        self.round_ended = self.round_log.end_round
        self.failing: Callable[[], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext
        """Around the server's evaluation, for a caller that would not hear of its failure."""

    def fit(
        self,
        strategy: Strategy,
        clients: ClientManager,
        number: int,
        parameters: Parameters,
        timeout: float | None,
        server: Server | None = None,
    ) -> fitting.Fitted | None:
        """Play one round over the air."""
        assert self.coordinator
        if self.coordinator.budget.has_ended_before(number):
            self.round_log.begin_round(number, {})
            return None
        fitting.check_strategy(strategy, self._settings.groups, self._mean_only)
        fitted = fitting.fit_round(
            self.coordinator, self.grid, strategy, clients, number, parameters, timeout, server
        )
        if fitted:
            self._trained(fitted[0], fitted[1], [])
        return fitted

    def _passes_over(self, number: int) -> bool:
        return bool(self.coordinator and self.coordinator.passes_over(number))

    def _trained(
        self, new: Parameters | None, metrics: dict[str, Any], failures: list[str]
    ) -> None:
        model = None if new is None else fitting.to_record(new)
        self.check.see("aggregated", model)
        self.round_log.trained(model, metrics, failures)

    @contextlib.contextmanager
    def watch(self, strategy: Strategy, clients: ClientManager) -> Iterator[None]:
        """Report to the log each call that a loop makes to `strategy` within this context."""
        fitting.check_api(strategy)
        round_log = self.round_log
        original = _Methods(strategy)
        wait_for = clients.wait_for
        asked: list[int] = []

        def configure_fit(
            server_round: int, parameters: Parameters, *more: Any, **named: Any
        ) -> Any:
            model = fitting.to_record(parameters)
            if self.check.begin_round(model):
                parameters.tensors = fitting.to_parameters(model).tensors
            round_log.begin_round(server_round, model)
            instructions = original.configure_fit(server_round, parameters, *more, **named)
            asked[:] = [proxy.node_id for proxy, _ in instructions]
            return instructions

        def aggregate_fit(server_round: int, results: Any, failures: Any) -> Any:
            new, metrics = original.aggregate_fit(
                server_round, sorted(results, key=_order), failures
            )
            weights = {proxy.node_id: reply.num_examples for proxy, reply in results}
            failed = next(map(str, failures), "")
            reasons = {node: NO_DATA if node in weights else failed for node in asked}
            round_log.participation.note((node for node in weights if weights[node]), reasons)
            self._trained(new, metrics, list(map(str, failures)))
            return new, metrics

        def evaluate(server_round: int, parameters: Parameters, *more: Any, **named: Any) -> Any:
            if self._passes_over(server_round):
                return None
            with self.failing():
                tested = original.evaluate(server_round, parameters, *more, **named)
            if server_round:
                self.check.see("evaluated", fitting.to_record(parameters))
            round_log.note("server", _with_loss(tested))
            return tested

        def configure_evaluate(server_round: int, *more: Any, **named: Any) -> Any:
            if self._passes_over(server_round):
                return []
            instructions = original.configure_evaluate(server_round, *more, **named)
            if not instructions:
                self.round_ended()
            return instructions

        def aggregate_evaluate(server_round: int, results: Any, failures: Any) -> Any:
            evaluated = original.aggregate_evaluate(
                server_round, sorted(results, key=_order), failures
            )
            round_log.evaluated(_with_loss(evaluated), len(failures))
            self.round_ended()
            return evaluated

        def wait_briefly(num_clients: int, timeout: int | None = None) -> bool:
            seconds = self._settings.connect_timeout
            enough = wait_for(num_clients, cast(int, timeout or seconds))
            if enough or timeout:
                return enough
            raise AirCompError(
                f"Fewer than {num_clients} clients are connected after connect-timeout={seconds:g} "
                "s. Start more, or lower min_available_clients and min_fit_clients of the strategy."
            )

        hooks: list[Any] = [configure_fit, evaluate, configure_evaluate, aggregate_evaluate]
        if not self.coordinator:
            hooks.append(aggregate_fit)
        with (
            round_log.kept(self.grid),
            replaced(strategy, {hook.__name__: hook for hook in hooks}),
            replaced(clients, {"wait_for": wait_briefly}),
        ):
            yield


class _Methods:
    """A strategy's methods as they were before any was replaced."""

    def __init__(self, strategy: Strategy) -> None:
        self.configure_fit = strategy.configure_fit
        self.aggregate_fit = strategy.aggregate_fit
        self.evaluate = strategy.evaluate
        self.configure_evaluate = strategy.configure_evaluate
        self.aggregate_evaluate = strategy.aggregate_evaluate


def _with_loss(
    evaluated: tuple[float | None, dict[str, Any] | None] | None,
) -> dict[str, Any] | None:
    if not evaluated:
        return None
    return {"loss": evaluated[0], **(evaluated[1] or {})}


def _order(result: tuple[Any, Any]) -> tuple[Any, ...]:
    """Return a sort key that depends neither on arrival nor on node ids, so that sums repeat."""
    reply = result[1]
    content = reply.parameters.tensors if isinstance(reply, FitRes) else reply.loss
    return reply.num_examples, content
