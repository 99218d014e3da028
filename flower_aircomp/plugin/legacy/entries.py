"""The entries for apps of Flower's legacy API. They write the run folder too."""

import contextlib
import traceback
import weakref
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NoReturn, cast

from flwr.app import Context
from flwr.server import (
    ClientManager,
    History,
    LegacyContext,
    Server,
    ServerAppComponents,
    ServerConfig,
)
from flwr.server.compat import start_grid
from flwr.server.server import init_defaults
from flwr.server.strategy import Strategy
from flwr.server.workflow import DefaultWorkflow
from flwr.server.workflow.constant import MAIN_CONFIGS_RECORD, MAIN_PARAMS_RECORD, Key
from flwr.server.workflow.default_workflows import default_fit_workflow
from flwr.serverapp import Grid, ServerApp

from flower_aircomp.base.errors import SettingError
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.plugin import in_process
from flower_aircomp.plugin.legacy import fitting
from flower_aircomp.plugin.legacy.run import LegacyRun
from flower_aircomp.plugin.recording.sampling import Sampling
from flower_aircomp.plugin.server.checking import NO_CHECK, Check
from flower_aircomp.plugin.server.compat.robust import function_of
from flower_aircomp.plugin.server.nodes.replies import Weigh
from flower_aircomp.plugin.server.wrapper import replaced


class AirCompServerApp(ServerApp):
    """A `ServerApp` of Flower's legacy API whose clients send their updates over the air.

    Use it in place of `ServerApp`, and give the `ClientApp` the `aircomp_mod`. It writes a run
    folder as `recorded` does, but no checkpoint. It takes no main function.

    Parameters
    ----------
    server, config, strategy, client_manager, server_fn : default None
        As for `ServerApp`. Give either `server_fn`, or the parts that it would return.
    mean_only : bool, default False
        As for `AirCompStrategy`.
    weigh : callable, optional
        As for `AirCompStrategy`. It gets a result's metrics, with its "num_examples".
    **settings
        The keywords of `AirCompStrategy`, such as `code` and `snr_db`. They are defaults, which
        the run config overrides.

    Examples
    --------
    >>> from flwr.server import ServerAppComponents, ServerConfig
    >>> from flwr.server.strategy import FedAvg
    >>> def server_fn(context):
    ...     return ServerAppComponents(strategy=FedAvg(), config=ServerConfig(num_rounds=3))
    >>> app = AirCompServerApp(server_fn=server_fn, code="analog", snr_db=20, seed=0)
    >>> isinstance(app, ServerApp)
    True
    """

    checked_by: ClassVar[Check] = NO_CHECK

    def __init__(
        self,
        server: Server | None = None,
        config: ServerConfig | None = None,
        strategy: Strategy | None = None,
        client_manager: ClientManager | None = None,
        server_fn: Callable[[Context], ServerAppComponents] | None = None,
        *,
        mean_only: bool = False,
        weigh: Weigh | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        AirSettings(**self.checked_by.settings(settings))
        given = ServerAppComponents(server, config, strategy, client_manager)
        if server_fn and any(vars(given).values()):
            raise SettingError("Give AirCompServerApp either server_fn, or what that would return.")

        def run(grid: Grid, context: Context) -> None:
            parts = server_fn(context) if server_fn else given
            serve(LegacyRun(grid, context, settings, mean_only, weigh, self.checked_by), parts)

        super().main()(run)

    def main(self) -> NoReturn:
        """Refuse a main function, since this app has its own."""
        raise SettingError(
            "AirCompServerApp takes a server_fn. For a main function, keep ServerApp, and use "
            "AirCompStrategy in it; or AirCompWorkflow, if it runs a DefaultWorkflow."
        )


class AirCompWorkflow:
    """A fit workflow for Flower's `DefaultWorkflow` that runs each round over the air.

    Use it in an app of the legacy API whose main function runs a `DefaultWorkflow`, and give the
    `ClientApp` the `aircomp_mod`. It writes a run folder as `recorded` does, but no checkpoint.
    Building it seeds the global `random`, with which Flower samples clients.

    Parameters
    ----------
    mean_only : bool, default False
        As for `AirCompStrategy`.
    weigh : callable, optional
        As for `AirCompStrategy`. It gets a result's metrics, with its "num_examples".
    **settings
        The keywords of `AirCompStrategy`, such as `code` and `snr_db`. They are defaults, which
        the run config overrides.

    Examples
    --------
    >>> from flwr.server.workflow import DefaultWorkflow
    >>> over_the_air = AirCompWorkflow(code="analog", snr_db=20, seed=0)
    >>> workflow = DefaultWorkflow(fit_workflow=over_the_air)

    The main function then calls `workflow(grid, legacy_context)`.
    """

    checked_by: ClassVar[Check] = NO_CHECK

    def __init__(
        self, *, mean_only: bool = False, weigh: Weigh | None = None, **settings: Any
    ) -> None:
        # Flower draws the client that gives the first model before it calls this workflow.
        self._sampling = Sampling()
        self._sampling.seed_round(AirSettings(**self.checked_by.settings(settings)).seed, 0)
        self._options = settings, mean_only, weigh, self.checked_by
        self._run: LegacyRun | None = None
        self._open = contextlib.ExitStack()

    def __call__(self, grid: Grid, context: Context) -> None:
        """Play one round."""
        if not isinstance(context, LegacyContext):
            raise SettingError(
                "AirCompWorkflow needs a LegacyContext. With the Message API, use AirCompStrategy."
            )
        number = cast(int, context.state.config_records[MAIN_CONFIGS_RECORD][Key.CURRENT_ROUND])
        with self._closed_on_failure():
            if self._run is None or number == 1:
                self._open.close()
                self._run = LegacyRun(grid, context, *self._options)
                self._run.round_log.sampling = self._sampling
                self._open.enter_context(self._run.watch(context.strategy, context.client_manager))
            self._fit(self._run, context, number)
            self._run.failing = self._closed_on_failure
            if number == context.config.num_rounds:
                self._end_after_evaluation(self._run)

    @contextlib.contextmanager
    def _closed_on_failure(self) -> Iterator[None]:
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self._open)
            yield
            on_failure.pop_all()

    def _end_after_evaluation(self, run: LegacyRun) -> None:
        """End the run after the last round's evaluation, for which Flower has no hook."""
        callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None))
        workflow = next((caller for caller in callers if isinstance(caller, DefaultWorkflow)), None)
        if workflow is None:  # the app's own loop, which may evaluate or not
            run.round_log.end_if_diverged()
            run.round_ended = self._open.close
            weakref.finalize(self, self._open.close)
            return
        evaluate = workflow.evaluate_workflow

        def evaluate_and_end(grid: Grid, context: Context) -> None:
            with self._open:
                evaluate(grid, context)

        self._open.enter_context(replaced(workflow, {"evaluate_workflow": evaluate_and_end}))

    @staticmethod
    def _fit(run: LegacyRun, context: LegacyContext, number: int) -> None:
        if run.coordinator is None:
            default_fit_workflow(run.grid, context)
            return
        run.coordinator.expect_rounds(context.config.num_rounds)
        models = context.state.array_records
        timeout = context.config.round_timeout
        parameters = fitting.to_parameters(models[MAIN_PARAMS_RECORD])
        fitted = run.fit(context.strategy, context.client_manager, number, parameters, timeout)
        if fitted:
            context.history.add_metrics_distributed_fit(number, fitted[1])
            if fitted[0] is not None:
                models[MAIN_PARAMS_RECORD] = fitting.to_record(fitted[0])


def serve(
    run: LegacyRun, parts: ServerAppComponents, start: Callable[..., History] = start_grid
) -> History:
    """Run Flower's loop, or that of the app's own `Server`, with our round in it.

    `start` gives the server its clients and runs it, as Flower's `start_grid` does.
    """
    server, config = init_defaults(parts.server, parts.config, parts.strategy, parts.client_manager)
    if run.coordinator and function_of(server, "fit_round") is not Server.fit_round:
        raise SettingError(
            f"{type(server).__name__} has its own fit_round, which gathers the clients' individual "
            "updates, but only their sum arrives over the air. Move its work into the strategy."
        )

    if run.coordinator:
        run.coordinator.expect_rounds(config.num_rounds)
    if in_process.is_active():  # clients take turns, and threads would only shuffle their order
        server.set_max_workers(1)

    def fit_round(server_round: int, timeout: float | None) -> fitting.Fitted | None:
        clients = server.client_manager()
        return run.fit(server.strategy, clients, server_round, server.parameters, timeout, server)

    with (
        run.watch(server.strategy, server.client_manager()),
        replaced(server, {"fit_round": fit_round} if run.coordinator else {}),
    ):
        history = start(grid=run.grid, server=server, config=config)
        run.round_log.model = fitting.to_record(server.parameters)
        run.check.see("final", run.round_log.model)
    return history
