"""Running a strategy of the Message API into a run folder."""

import inspect
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from flwr.app import ArrayRecord, ConfigRecord, Context, Message, MetricRecord
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Result, Strategy

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.keys import PREFIX
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.config import run_config
from flower_aircomp.config.budget import Budget
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.plugin.recording import checkpoint
from flower_aircomp.plugin.recording.checkpointing import Checkpoints
from flower_aircomp.plugin.recording.round_log import RoundLog
from flower_aircomp.plugin.server.checking import NO_CHECK
from flower_aircomp.plugin.server.compat.inner import refuse_legacy
from flower_aircomp.plugin.server.nodes.exchange import by_node, fast_polling, with_connect_timeout
from flower_aircomp.plugin.server.participation import NO_DATA
from flower_aircomp.plugin.server.strategy import AirCompStrategy
from flower_aircomp.plugin.server.wrapper import Wrapper

log = logging.getLogger("flwr")

Evaluate = Callable[[int, ArrayRecord], MetricRecord | None]


def recorded(strategy: Strategy, context: Context) -> Strategy:
    """Wrap a strategy so that its `start` writes a run folder, and goes on from a checkpoint.

    The folder is the one that `aircomp run` made, or else the run config's `run-folder`. With
    neither, nothing is written. Flower samples clients with the global `random`, so each round
    seeds that from the run's seed, and from your own if you have called `random.seed`.
    docs/run-folder.md describes the files.

    A strategy or a wrapper of your own can go on from a checkpoint if it has the methods
    `state_dict()` and `load_state_dict(state)`, with plain data and arrays. Without them, a run
    that is resumed starts again from round 1.

    Parameters
    ----------
    strategy : flwr.serverapp.strategy.Strategy
        A strategy of the Message API: an `AirCompStrategy`, or a stock one as a baseline with no
        channel.
    context : flwr.app.Context
        The context that the ServerApp's main function was given.

    Returns
    -------
    flwr.serverapp.strategy.Strategy
        The wrapper. Call its `start` as you would that of `strategy`, once for a run folder.

    Raises
    ------
    AirCompError
        If the run config names another code, channel or SNR than the strategy uses. The results
        would then be filed under the wrong settings.

    Examples
    --------
    >>> from flwr.app import Context, RecordDict
    >>> from flwr.serverapp.strategy import FedAvg
    >>> run_config = {"code": "analog", "snr-db": 20, "seed": 0}
    >>> context = Context(
    ...     run_id=1, node_id=0, node_config={}, state=RecordDict(), run_config=run_config
    ... )
    >>> strategy = AirCompStrategy.from_run_config(context.run_config, FedAvg())
    >>> strategy = recorded(strategy, context)

    The main function then calls `strategy.start(grid, initial_arrays, num_rounds=10)`.
    """
    refuse_legacy(strategy, "recorded")
    return _Recorded(strategy, context)


class _Recorded(Wrapper):
    def __init__(self, strategy: Strategy, context: Context) -> None:
        layers = list(checkpoint.layers(strategy))
        ours = next((layer for layer in layers if isinstance(layer, AirCompStrategy)), None)
        air = ours.aircomp if ours else None
        self._air = air
        self._weight_key = getattr(layers[-1], "weighted_by_key", "")
        config = run_config.with_scheme(context.run_config)
        run_config.check_plain_keys(config)
        given = run_config.given_in(config)
        self._settings = air.settings if air else _settings_without_channel(config)
        names = run_config.names_in(config)
        labels = {
            key: value
            for key, value in given.items()
            if "code" in given or names[key].startswith(PREFIX)
        }
        if not ours:
            _check_labels(labels, AirSettings(code=NO_CODE))
        elif ours.checked_by is NO_CHECK:  # a check has put a perfect channel in their place
            _check_labels(labels, ours.aircomp.settings)
        self._round_log = RoundLog(context, config, self._settings, air)
        self._asked: dict[int, Message] = {}
        self._evaluating = 0
        self._state = context.state
        super().__init__(strategy)

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        self._round_log.begin_round(server_round, arrays)
        grid = with_connect_timeout(grid, self._settings.connect_timeout)
        messages = list(self.strategy.configure_train(server_round, arrays, config, grid))
        self._asked = {message.metadata.dst_node_id: message for message in messages}
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        replies = list(replies)
        failures = dict.fromkeys(self._asked, "it did not answer within train-timeout")
        usable = replies if self._air else self._in_order(replies)
        for node, reply in by_node(self._asked, replies).items():
            failures.pop(node, None)
            if reply.has_error():
                failures[node] = str(reply.error.reason)
        if not self._air:
            counted = (reply.metadata.src_node_id for reply in usable if reply.has_content())
            self._round_log.participation.note(
                counted, dict.fromkeys(self._asked, NO_DATA) | failures
            )
        self._asked = {}
        arrays, metrics = self.strategy.aggregate_train(server_round, usable)
        self._round_log.trained(arrays, metrics, list(failures.values()))
        return arrays, metrics

    def _in_order(self, replies: Iterable[Message]) -> list[Message]:
        """Sort the replies, and drop those of weight 0.

        Stock strategies add in the order of arrival, and a weight of 0 can give NaN.
        """
        usable = [reply for reply in replies if reply.has_error() or self._weight(reply) != 0]
        return sorted(usable, key=_content_order)

    def _weight(self, reply: Message) -> Any:
        records = reply.content.metric_records.values()
        return next((r[self._weight_key] for r in records if self._weight_key in r), None)

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        grid = with_connect_timeout(grid, self._settings.connect_timeout)
        messages = list(self.strategy.configure_evaluate(server_round, arrays, config, grid))
        self._evaluating = len(messages)
        return messages

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        replies = list(replies)
        failures = self._evaluating - sum(reply.has_content() for reply in replies)
        metrics = self.strategy.aggregate_evaluate(server_round, self._in_order(replies))
        self._round_log.evaluated(metrics, failures if self._evaluating else None)
        return metrics

    @property
    def _budget(self) -> Budget:
        return self._air.budget if self._air else Budget()

    def summary(self) -> None:
        self.strategy.summary()

    def _own_start(self, *arguments: Any, **keywords: Any) -> Any:
        """Run the strategy's own `start`. Its loop plays the rounds, so they are only watched."""
        call = inspect.signature(self.strategy.start).bind(*arguments, **keywords)
        values = [*arguments, *keywords.values()]
        grid = next(value for value in values if hasattr(value, "get_node_ids"))

        def watch(evaluate: Evaluate) -> Evaluate:
            def watched(number: int, arrays: ArrayRecord) -> MetricRecord | None:
                metrics = evaluate(number, arrays)
                self._round_log.note("server", metrics, arrays)
                return metrics

            return watched

        # A `start` that takes **keywords has them in a dict of their own.
        nested = [value for value in call.arguments.values() if type(value) is dict]
        for given in (call.arguments, *nested):
            if given.get("evaluate_fn"):
                given["evaluate_fn"] = watch(given["evaluate_fn"])
        with self._round_log.kept(grid):
            result = super()._own_start(*call.args, **call.kwargs)
            if isinstance(result, Result) and result.arrays:
                self._round_log.model = result.arrays
        return result

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord,
        num_rounds: int = 3,
        timeout: float | None = None,
        train_config: ConfigRecord | None = None,
        evaluate_config: ConfigRecord | None = None,
        evaluate_fn: Evaluate | None = None,
    ) -> Result:
        """Play the rounds as `Strategy.start` does, but from the checkpoint if there is one."""
        round_log = self._round_log
        grid = fast_polling(grid)
        timeout = self._settings.train_timeout if timeout is None else timeout
        train_config = ConfigRecord() if train_config is None else train_config
        evaluate_config = ConfigRecord() if evaluate_config is None else evaluate_config
        if self._air:
            self._air.expect_rounds(num_rounds)
        self.summary()
        with round_log.kept(grid):
            checkpoints = None
            done = 0
            arrays = initial_arrays
            if round_log.folder:
                records = {"train": train_config, "evaluate": evaluate_config, "state": self._state}
                clients_carry = bool(self._air and self._settings.carries)
                checkpoints = Checkpoints(
                    round_log.folder, self.strategy, grid, records, clients_carry
                )
                done, arrays = checkpoints.restore(initial_arrays)
            result = Result(arrays)
            if evaluate_fn and not done:
                untrained = evaluate_fn(0, arrays)
                _keep(result.evaluate_metrics_serverapp, 0, untrained)
                round_log.note("server", untrained)
            for number in range(done + 1, num_rounds + 1):
                if self._budget.has_ended_before(number):
                    break
                log.info("[ROUND %d/%d]", number, num_rounds)
                asked = list(self.configure_train(number, arrays, train_config, grid))
                new_arrays, trained = self.aggregate_train(
                    number, grid.send_and_receive(asked, timeout=timeout)
                )
                if new_arrays is not None:
                    arrays = new_arrays
                result.arrays = arrays
                is_last = number in (num_rounds, self._budget.last_round)
                # An app that evaluates only some rounds has its final one among them.
                named = num_rounds if is_last else number
                asked = list(self.configure_evaluate(named, arrays, evaluate_config, grid))
                replies = list(grid.send_and_receive(asked, timeout=timeout)) if asked else []
                evaluated = self.aggregate_evaluate(named, replies)
                tested = evaluate_fn(named, arrays) if evaluate_fn else None
                _keep(result.train_metrics_clientapp, number, trained)
                _keep(result.evaluate_metrics_clientapp, number, evaluated)
                _keep(result.evaluate_metrics_serverapp, number, tested)
                round_log.note("server", tested, arrays)
                # The line, then the checkpoint: a line without its checkpoint is dropped later.
                round_log.write_line()
                if checkpoints and (is_last or (round_log.is_due and checkpoints.is_due)):
                    checkpoints.save(number, arrays)
            round_log.model = arrays
        return result


def _settings_without_channel(config: Mapping[str, Any]) -> AirSettings:
    """Read the settings of a run whose strategy is not an `AirCompStrategy`."""
    given = run_config.given_in(config)
    if "code" in given:
        return run_config.settings_in(config)
    # An app that declares no `code` may mean something else by our other keys.
    return AirSettings(seed=given.get("seed", 0))


def _check_labels(config: Mapping[str, Any], used: AirSettings) -> None:
    """Refuse a run config that differs from the strategy, since results are filed under it."""
    prefixed = {PREFIX + key: value for key, value in config.items()}
    declared = run_config.settings_in(prefixed | {run_config.DEFINITION_KEY: "{}"}).to_config()
    real = used.to_config()
    labels = [key for key, setting in run_config.DECLARED.items() if setting.must_match]
    if not used.has_channel:
        labels = ["code"]
    for key in labels:
        if key in config and declared[key] != real[key]:
            raise AirCompError(
                f"The run config has {key}={declared[key]}, but the strategy uses {real[key]}. "
                "Build it with AirCompStrategy.from_run_config(context.run_config, strategy)."
            )


def _keep(history: dict[int, MetricRecord], number: int, metrics: MetricRecord | None) -> None:
    if metrics is not None:
        history[number] = metrics


def _content_order(reply: Message) -> tuple[list[bytes], str]:
    """Return a sort key that depends neither on arrival nor on node ids."""
    if reply.has_error():
        return [], ""
    records = reply.content.array_records.values()
    data = [array.data for record in records for array in record.values()]
    return data, str([dict(record) for record in reply.content.metric_records.values()])
