"""Writing down a run's rounds, whoever's loop plays them."""

import contextlib
import json
import logging
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flwr.app import Array, Context
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.events.listeners import listening
from flower_aircomp.base.processes.children import python_module
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.config.metrics import EVALUATION_FAILURES
from flower_aircomp.plugin import in_process
from flower_aircomp.plugin.arrays import views
from flower_aircomp.plugin.recording.checkpoint import save_model
from flower_aircomp.plugin.recording.losses import Losses
from flower_aircomp.plugin.recording.sampling import Sampling
from flower_aircomp.plugin.server.coordinator import Coordinator
from flower_aircomp.plugin.server.nodes.names import name_of
from flower_aircomp.plugin.server.participation import Participation
from flower_aircomp.store.columns import Columns, Metrics
from flower_aircomp.store.files import append, write_text
from flower_aircomp.store.folder import WRITER_LOCK, RunFolder, locked
from flower_aircomp.store.formats import FOLDER_KEY, PREPARED_KEY
from flower_aircomp.store.histogram import histogram
from flower_aircomp.uplink.observers.sample_view import View
from flower_aircomp.uplink.transmitter.update import NOT_FINITE, has_diverged

log = logging.getLogger("flwr")

_INLINE_SECONDS = 2


@dataclass
class _Entry:
    number: int
    before: Mapping[str, Array]
    started: float = field(default_factory=time.perf_counter)
    seconds: float = 0.0
    metrics: dict[str, Metrics] = field(default_factory=dict)


class RoundLog:
    """Collects the metrics of each step of a round, and writes the round's line at its end."""

    def __init__(
        self,
        context: Context,
        config: Mapping[str, Any],
        settings: AirSettings,
        coordinator: Coordinator | None,
    ) -> None:
        self.folder: RunFolder | None = None
        self.model: Mapping[str, Array] = {}
        """As last seen."""
        self.participation = Participation()
        """For a run with no coordinator, which keeps its own."""
        self._context = context
        self._settings = settings
        self._coordinator = coordinator
        self._config: dict[str, Any] = dict(config)
        self.is_due = True
        """Whether the last round is one to save. Inline, that can take longer than a round."""
        self._next_save = 0.0
        self._entry: _Entry | None = None
        self._view: tuple[int, View] | None = None
        self._last = self._played = self._failed = 0
        self._failure = ""
        self._is_idle = False
        """Whether the loop is in a round that comes after the budget's end."""
        self._columns = Columns()
        self._losses = Losses()
        self.sampling: Sampling | None = None
        """It is made when a run begins, unless a caller had to seed the generator before that."""

    @contextlib.contextmanager
    def kept(self, grid: Grid) -> Iterator[None]:
        """Hold the run folder for a whole run, and write the final model at its end."""
        self._last = self._played = self._failed = 0
        self._is_idle = False
        self._losses = Losses()
        with self._seeding(), self._opened() as self.folder:
            self._columns = self.folder.columns() if self.folder else Columns()
            with self._coordinator.session() if self._coordinator else contextlib.nullcontext():
                self._wait_for_clients(grid)
                self._seed_sampling(0)
                yield
                self.write_line()
            self.participation.report(lambda node: name_of(node, grid, {}))
            self._losses.warn_if_risen(self._columns)
            self._check_progress(limit=max(self._played, 1))
            if self.folder:
                self._save_histogram()
                self.folder.sync()
                save_model(self.folder.model_file, self.model)
        self.folder = None

    @contextlib.contextmanager
    def _seeding(self) -> Iterator[None]:
        sampling = self.sampling = self.sampling or Sampling()
        try:
            yield
        finally:
            sampling.give_back()
            self.sampling = None

    def _seed_sampling(self, number: int) -> None:
        if self.sampling:
            self.sampling.seed_round(self._settings.seed, number)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[RunFolder | None]:
        if not self._config.get(FOLDER_KEY):
            yield None
            return
        # A second start() in one run would take the first one's checkpoint for its own.
        if vars(self._context.state).get("recorded"):
            raise AirCompError("A run folder holds one run: call start() of one recorded strategy.")
        vars(self._context.state)["recorded"] = True
        folder = RunFolder(Path(self._config[FOLDER_KEY]))
        with contextlib.ExitStack() as stack:
            if not self._config.get(PREPARED_KEY):
                config = {key: value for key, value in self._config.items() if key != FOLDER_KEY}
                stack.enter_context(folder.created(config, {"runtime": "superlink"}))
                stack.enter_context(listening(folder.add_warning))
            stack.enter_context(locked(folder.path, WRITER_LOCK))
            yield folder
            if not self._config.get(PREPARED_KEY):
                folder.mark_finished()
                command = python_module("flower_aircomp", "report", folder.path)
                report = subprocess.run(command, capture_output=True, text=True)
                if report.returncode:
                    raise AirCompError(f"The run is stored, but its report failed. {report.stderr}")

    def _wait_for_clients(self, grid: Grid) -> None:
        """Wait for `num-clients` nodes. FedAvg counts the nodes before it waits for them."""
        wanted = int(self._config.get("num-clients", 0))
        seconds = self._settings.connect_timeout
        deadline = time.monotonic() + seconds
        while (connected := len(list(grid.get_node_ids()))) < wanted:
            if time.monotonic() > deadline:
                raise AirCompError(
                    f"Only {connected} of num-clients={wanted} connected within "
                    f"connect-timeout={seconds:g} s."
                )
            time.sleep(0.2)

    def begin_round(self, number: int, model: Mapping[str, Array]) -> None:
        """End the round before, begin this one, and seed the sampling of its clients."""
        self._is_idle = bool(
            self._coordinator and self._coordinator.budget.has_ended_before(number)
        )
        if self._is_idle:
            return
        self.write_line()
        self._last = max(number, self._last + 1)
        self.model = dict(model)
        self._entry = _Entry(self._last, self.model)
        self._seed_sampling(self._last)

    def trained(
        self, model: Mapping[str, Array] | None, metrics: Metrics, failures: Sequence[str]
    ) -> None:
        """Note a round's training.

        `model` is None if the round changed nothing. `failures` are the clients' reasons.
        """
        if self._is_idle:
            return
        self.note("train", metrics, model)
        # A coordinator counts the rounds that it skips itself.
        unnoticed = model is None and "aircomp-skipped" not in (metrics or {})
        self._played += 1
        self._failed = self._failed + 1 if unnoticed and failures else 0
        self._failure = next(iter(failures), "")
        self._check_progress(limit=self._settings.max_skipped)

    def evaluated(self, metrics: Metrics, failures: int | None) -> None:
        """Note the clients' evaluation, and how many failed at it, or None if none was asked."""
        counts = {} if failures is None else {EVALUATION_FAILURES: failures}
        self.note("evaluate", {**(metrics or {}), **counts})

    def note(self, step: str, metrics: Metrics, model: Mapping[str, Array] | None = None) -> None:
        """Note the metrics of a step: "train", "evaluate" at the clients, or "server"."""
        if self._is_idle and not metrics:
            return
        self.model = self.model if model is None else dict(model)
        self._losses.see(step, metrics)
        if self._entry:
            self._entry.metrics[step] = metrics
            self._entry.seconds = time.perf_counter() - self._entry.started

    def _check_progress(self, limit: int) -> None:
        if self._failed >= limit:
            raise AirCompError(
                f"{self._failed} rounds were lost to failed clients: {self._failure}"
            )

    def _broken(self, entry: _Entry) -> list[str]:
        """Name the arrays that have diverged in this round."""
        before = views(entry.before)
        return [k for k, new in views(self.model).items() if has_diverged(before.get(k), new)]

    def end_if_diverged(self) -> None:
        """End the round without its evaluation, if its model is no longer finite."""
        if self._entry and self._broken(self._entry):
            self.write_line()

    def end_round(self) -> None:
        """Write the round's line. The last one within a budget waits for the final evaluation."""
        if not (self._coordinator and self._coordinator.budget.last_round):
            self.write_line()

    def write_line(self) -> None:
        """Write the round's line, if that is still to do, and end a run that has diverged."""
        entry = self._entry
        self._entry = None
        if entry is None:
            return
        earlier = self._columns
        self._columns = self._columns.including(entry.metrics)
        if self.folder and self._columns != earlier:
            self.folder.change_columns(earlier, self._columns)
        row = self._columns.row(entry.number, entry.seconds, entry.metrics)
        log.info("\t└──> %s", row)
        if self.folder:
            if self._coordinator and "aircomp-heard" in row:
                for table, file in (
                    (self._coordinator.clients, self.folder.clients_file),
                    (self._coordinator.shares, self.folder.shares_file),
                ):
                    table["round"] = entry.number
                    append(file, table.tobytes())
            self.folder.add_round(row)
        if broken := self._broken(entry):
            raise AirCompError(
                f"The model has diverged in round {entry.number}: its array '{broken[0]}' "
                f"{NOT_FINITE}. Lower the learning rate, or raise the SNR."
                f"{self._coordinator.likely_cause if self._coordinator else ''}"
            )
        self._losses.warn_if_not_finite(row)
        self.is_due = time.monotonic() >= self._next_save
        if self.is_due:
            pause = _INLINE_SECONDS if in_process.is_active() else 0
            self._next_save = time.monotonic() + pause
        if self._coordinator and self._coordinator.view and not row.get("aircomp-skipped"):
            self._view = entry.number, self._coordinator.view
        if self.is_due:
            self._save_histogram()

    def _save_histogram(self) -> None:
        if self.folder and self._view and self._view[1].samples.size:
            write_text(self.folder.histogram_file, json.dumps(histogram(*self._view)))
        self._view = None
