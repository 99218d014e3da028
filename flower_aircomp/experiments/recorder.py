"""Running a strategy into a run folder."""

import contextlib
import json
import logging
import random
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from flwr.app import ArrayRecord, ConfigRecord, Context, Message, MetricRecord
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Result, Strategy

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.streams import stream_key
from flower_aircomp.experiments import checkpoint
from flower_aircomp.experiments.folder import WRITER_LOCK, Row, RunFolder, locked
from flower_aircomp.experiments.launcher import INEXACT_RESUME
from flower_aircomp.experiments.rows import histogram, is_lost, round_row
from flower_aircomp.experiments.storage import write_text
from flower_aircomp.plugin.inner import impatient
from flower_aircomp.plugin.layout import has_diverged
from flower_aircomp.plugin.settings import NO_CODE, AirSettings
from flower_aircomp.plugin.strategy import AirCompStrategy
from flower_aircomp.runtimes.job import FOLDER_KEY, PREPARED_KEY

log = logging.getLogger("flwr")

# A second start() in one run would take the first one's checkpoint for its own.
_recorded_runs: list[Context] = []

Evaluate = Callable[[int, ArrayRecord], MetricRecord | None]


def recorded(strategy: Strategy, context: Context) -> Strategy:
    """Wrap a strategy so that its `start` writes a run folder, and goes on from a checkpoint.

    The folder is the one that `aircomp run` made, or else the run config's `run-folder`; with
    neither, nothing is written. Each round, the global `random` is seeded from the run's seed,
    because Flower samples clients with it.
    """
    return _Recorded(strategy, context)


class _Recorded(Strategy):
    def __init__(self, strategy: Strategy, context: Context) -> None:
        self.strategy, self._context = strategy, context
        self._config: dict[str, Any] = dict(context.run_config)
        layers = list(checkpoint.layers(strategy))
        self._air = next((one for one in layers if isinstance(one, AirCompStrategy)), None)
        self._weight_key = getattr(layers[-1], "weighted_by_key", "")
        own = self._config if "code" in self._config else {"seed": self._config.get("seed", 0)}
        self._settings = self._air._settings if self._air else AirSettings.from_config(own)
        self._failed_rounds = 0
        if "code" in self._config:
            _check_labels(self._config, self._settings if self._air else AirSettings(code=NO_CODE))

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        random.seed(int(stream_key(self._settings.seed, "sampling", server_round)))
        grid = impatient(grid, self._settings.connect_timeout)
        return self.strategy.configure_train(server_round, arrays, config, grid)

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        return self.strategy.aggregate_train(
            server_round, replies if self._air else self._in_order(replies)
        )

    def _in_order(self, replies: Iterable[Message]) -> list[Message]:
        """Stock strategies add in the order of arrival, and a weight of 0 can give NaN."""
        usable = [reply for reply in replies if reply.has_error() or self._weight(reply) != 0]
        return sorted(usable, key=_content_order)

    def _weight(self, reply: Message) -> Any:
        records = reply.content.metric_records.values()
        return next((r[self._weight_key] for r in records if self._weight_key in r), None)

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        grid = impatient(grid, self._settings.connect_timeout)
        return self.strategy.configure_evaluate(server_round, arrays, config, grid)

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        return self.strategy.aggregate_evaluate(server_round, self._in_order(replies))

    def summary(self) -> None:
        self.strategy.summary()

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
        """As `Strategy.start`, which cannot begin at a later round."""
        timeout = self._settings.train_timeout if timeout is None else timeout
        train_config, evaluate_config = (
            train_config or ConfigRecord(),
            evaluate_config or ConfigRecord(),
        )
        self.summary()
        with self._folder() as folder:
            done, arrays = self._restore(folder) or (0, initial_arrays)
            result = Result(arrays)
            with self._air._session() if self._air else contextlib.nullcontext():
                self._wait_for_clients(grid)
                if evaluate_fn and not done:
                    _keep(result.evaluate_metrics_serverapp, 0, evaluate_fn(0, arrays))
                for number in range(done + 1, num_rounds + 1):
                    log.info("[ROUND %d/%d]", number, num_rounds)
                    started, before = time.perf_counter(), result.arrays
                    asked = list(self.configure_train(number, before, train_config, grid))
                    replies = list(grid.send_and_receive(asked, timeout=timeout))
                    new, trained = self.aggregate_train(number, replies)
                    unnoticed = new is None and "aircomp-skipped" not in (trained or {})
                    self._check_progress(bool(asked) and unnoticed, replies, num_rounds)
                    result.arrays = arrays = before if new is None else new
                    asked = list(self.configure_evaluate(number, arrays, evaluate_config, grid))
                    replies = list(grid.send_and_receive(asked, timeout=timeout)) if asked else []
                    evaluated = self.aggregate_evaluate(number, replies)
                    tested = evaluate_fn(number, arrays) if evaluate_fn else None
                    _keep(result.train_metrics_clientapp, number, trained)
                    _keep(result.evaluate_metrics_clientapp, number, evaluated)
                    _keep(result.evaluate_metrics_serverapp, number, tested)
                    seconds = time.perf_counter() - started
                    row = round_row(number, seconds, trained, evaluated, tested)
                    self._finish_round(folder, row, before, arrays)
            if folder:
                checkpoint.save_model(folder.model_file, result.arrays)
        return result

    @contextlib.contextmanager
    def _folder(self) -> Iterator[RunFolder | None]:
        if not self._config.get(FOLDER_KEY):
            yield None
            return
        if any(context is self._context for context in _recorded_runs):
            raise AirCompError("A run folder holds one run: call start() of one recorded strategy.")
        _recorded_runs.append(self._context)
        folder = RunFolder(Path(self._config[FOLDER_KEY]))
        with contextlib.ExitStack() as stack:
            if not self._config.get(PREPARED_KEY):
                config = {key: value for key, value in self._config.items() if key != FOLDER_KEY}
                stack.enter_context(folder.created(config, {"runtime": "superlink"}))
            stack.enter_context(locked(folder.path, WRITER_LOCK))
            yield folder
            if not self._config.get(PREPARED_KEY):
                from flower_aircomp.experiments.report import write_report

                write_report([folder], folder.path)

    def _restore(self, folder: RunFolder | None) -> tuple[int, ArrayRecord] | None:
        if folder is None:
            return None
        saved = None
        if folder.checkpoint_file.exists():
            saved = checkpoint.restore(folder.checkpoint_file, self.strategy)
            log.info("Going on after round %d.", saved[0])
            if self._air and self._settings.error_feedback:
                log.warning(INEXACT_RESUME)
            for name in checkpoint.unsaved(self.strategy):
                log.warning("Any state of %s was not saved, so the run may not be exact.", name)
        folder.keep_rounds(saved[0] if saved else 0)
        return saved

    def _wait_for_clients(self, grid: Grid) -> None:
        """FedAvg counts the nodes before it waits for them, so it would start with too few."""
        wanted, seconds = int(self._config.get("num-clients", 0)), self._settings.connect_timeout
        deadline = time.monotonic() + seconds
        while (connected := len(list(grid.get_node_ids()))) < wanted:
            if time.monotonic() > deadline:
                raise AirCompError(
                    f"Only {connected} of num-clients={wanted} connected within "
                    f"connect-timeout={seconds:g} s."
                )
            time.sleep(0.2)

    def _check_progress(self, skipped: bool, replies: list[Message], num_rounds: int) -> None:
        """End a run whose clients keep failing, where no `AirCompStrategy` has seen that."""
        errors = [str(reply.error.reason) for reply in replies if reply.has_error()]
        failed = skipped and (bool(errors) or not replies)
        self._failed_rounds = self._failed_rounds + 1 if failed else 0
        if self._failed_rounds >= min(self._settings.max_skipped, num_rounds):
            reason = errors[0] if errors else "no answer within train-timeout"
            raise AirCompError(
                f"{self._failed_rounds} rounds were lost to failed clients: {reason}"
            )

    def _finish_round(
        self, folder: RunFolder | None, row: Row, before: ArrayRecord, arrays: ArrayRecord
    ) -> None:
        """Write the line, then the checkpoint: a line without its checkpoint is dropped later."""
        number = row["round"]
        log.info("\t└──> %s", row)
        if folder:
            folder.add_round(row)
        broken = [k for k in arrays if k in before and has_diverged(before[k], arrays[k])]
        if broken or is_lost(row):
            what = (
                f"its array '{broken[0]}' holds NaN or infinity"
                if broken
                else "its loss is not finite"
            )
            raise AirCompError(
                f"The model has diverged in round {number}: {what}. "
                "Lower the learning rate, or raise snr-db."
            )
        if folder:
            view = self._air._view if self._air and not row.get("aircomp-skipped") else None
            if view and view.samples.size:
                write_text(folder.histogram_file, json.dumps(histogram(number, view)))
            checkpoint.save(folder.checkpoint_file, number, arrays, self.strategy)


def _check_labels(config: dict[str, Any], used: AirSettings) -> None:
    """Results are filed under the run config, so it must say what the strategy really does."""
    declared, real = AirSettings.from_config(config).to_config(), used.to_config()
    for key in ("code",) if used.code == NO_CODE else ("code", "channel", "snr-db", "bound"):
        if key in config and declared[key] != real[key]:
            raise AirCompError(
                f"The run config has {key}={declared[key]}, but the strategy uses {real[key]}. "
                "Build it with AirCompStrategy.from_run_config(context.run_config, strategy)."
            )


def _keep(history: dict[int, MetricRecord], number: int, metrics: MetricRecord | None) -> None:
    if metrics is not None:
        history[number] = metrics


def _content_order(reply: Message) -> tuple[list[bytes], str]:
    """An order that depends neither on arrival nor on node ids."""
    if reply.has_error():
        return [], ""
    records = reply.content.array_records.values()
    data = [array.data for record in records for array in record.values()]
    return data, str([dict(record) for record in reply.content.metric_records.values()])
