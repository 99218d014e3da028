"""Running a job in this process, or in others that each run one job at a time in the same way."""

import contextlib
import functools
import queue
import sys
import time
import traceback
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from flwr.app import Context, RecordDict

from flower_aircomp.base.numerics import generators
from flower_aircomp.base.processes.children import Logged
from flower_aircomp.base.user_code.plugins import forget_plugins
from flower_aircomp.plugin import in_process
from flower_aircomp.recording.user_files import COPIES
from flower_aircomp.runtimes import entry, packing
from flower_aircomp.runtimes.base_grid import BaseGrid
from flower_aircomp.runtimes.clients import Clients
from flower_aircomp.runtimes.inline import isolation
from flower_aircomp.runtimes.inline.grid import InlineGrid
from flower_aircomp.runtimes.inline.worker import Worker
from flower_aircomp.runtimes.job import Job, report_failure, settings_on_air
from flower_aircomp.runtimes.sources import is_as_shipped
from flower_aircomp.tasks.model_file import model_file

TRAINS_TOGETHER = "The reference app is unedited, so its clients train in one call."
_PROGRESS_SECONDS = 0.2
_loaded_data = [""]


def run_job(job: Job) -> int:
    """Run a job to its end, with its output in the server's log, and return its exit status."""
    app, config, terminal = job.app, job.run_config(), (sys.stdout, sys.stderr)
    server, theirs, shown = isolation.AppModules(app.folder), isolation.AppModules(app.folder), 0.0

    def show_progress() -> None:
        nonlocal shown
        if time.monotonic() > shown + _PROGRESS_SECONDS:
            with isolation.output_to(*terminal):
                job.show_progress()
            shown = time.monotonic()

    def make_grid() -> BaseGrid:
        # A user's model may raise, which the clients' replies must then tell of.
        if is_as_shipped(app) and not model_file(config["model"]):
            from flower_aircomp.runtimes.inline.reference_grid import ReferenceGrid

            print(TRAINS_TOGETHER)
            return ReferenceGrid(config, settings_on_air(config) is not None, show_progress)
        clients = Clients(lambda: app.load(app.clientapp), config, not app.is_reference)
        return InlineGrid(job.clients, clients, clients_side)

    @contextlib.contextmanager
    def clients_side() -> Iterator[None]:
        show_progress()
        with contextlib.ExitStack() as stack:
            if not app.is_reference:  # which keeps nothing in modules or global generators
                stack.enter_context(theirs.in_place())
                stack.enter_context(generators.undisturbed())
            yield

    with contextlib.ExitStack() as stack:
        log = stack.enter_context((job.logs / "server.log").open("a", 1, "utf-8"))
        stack.enter_context(isolation.output_to(log, log))
        try:
            with contextlib.suppress(ImportError):
                app.preload(config, fresh=job.data != _loaded_data[0], shares=True)
            _loaded_data[0] = job.data
            stack.enter_context(isolation.one_thread())
            stack.enter_context(isolation.importable(app.folder))
            stack.enter_context(generators.undisturbed())
            stack.enter_context(server.in_place())
            stack.enter_context(isolation.AppModules(job.folder / COPIES).in_place())
            forget_plugins()
            stack.enter_context(in_process.activated())
            generators.reseed()
            context = Context(packing.RUN_ID, packing.SERVER_NODE, {}, RecordDict(), config)
            entry.serve(app.load(app.serverapp), make_grid(), context)
        except (Exception, SystemExit) as error:
            if isinstance(error, SystemExit) and error.code in (0, None):
                return 0
            if isinstance(error, SystemExit) and str(error.code) == "143":  # our own SIGTERM
                raise
            traceback.print_exc()
            report_failure(entry.cause_of(error))
            return 1
    return 0


class _Ended(Logged):
    """A job whose status is in `statuses` once it has one."""

    def __init__(self, log: Path, statuses: queue.SimpleQueue[int]) -> None:
        super().__init__(log)
        self.statuses, self._status = statuses, list[int]()

    def wait(self, timeout: float | None = None) -> int | None:
        with contextlib.suppress(queue.Empty):
            self._status = self._status or [self.statuses.get(timeout=timeout)]
        return next(iter(self._status), None)


class Inline:
    """With `side_by_side`, each job that is under way has a worker, which later jobs use again."""

    def __init__(self, side_by_side: bool) -> None:
        self._side_by_side, self._idle = side_by_side, list[Worker]()

    @contextlib.contextmanager
    def launch(self, job: Job) -> Iterator[Logged]:
        """In this process, the job has ended when the context begins."""
        (log := job.logs / "server.log").touch()
        if not self._side_by_side:
            ended = _Ended(log, queue.SimpleQueue())
            ended.statuses.put(run_job(job))
            yield ended
            return
        worker = self._idle.pop() if self._idle else Worker()
        ended = _Ended(log, worker.statuses)
        try:
            worker.start(functools.partial(run_job, replace(job, show_progress=int)))
            yield ended
        finally:
            usable = ended.wait(0) is not None and worker.process.poll() is None
            self._idle.append(worker) if usable else worker.close()

    def close(self) -> None:
        """End the workers."""
        for worker in self._idle:
            worker.close()
