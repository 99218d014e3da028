"""The process of a local or an inline run, in which the ServerApp runs."""

import contextlib
import functools
import io
import os
import pdb
import sys
import traceback
from collections.abc import Iterator
from typing import Any

from flwr.app import Context, RecordDict
from flwr.common.logger import update_console_handler

from flower_aircomp.base.numerics import generators
from flower_aircomp.base.processes.connection import Connection
from flower_aircomp.base.processes.logs import NOWHERE, log_output_to
from flower_aircomp.base.user_code.plugins import forget_plugins
from flower_aircomp.base.user_code.sources import read_sources
from flower_aircomp.plugin import in_process
from flower_aircomp.runtimes import entry, packing
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.base_grid import BaseGrid
from flower_aircomp.runtimes.failures import failure_of, report
from flower_aircomp.runtimes.inline.choice import inline_grid
from flower_aircomp.runtimes.local.grid import LocalGrid
from flower_aircomp.runtimes.run_order import ASKS, FINISHED, SHOWS, RunOrder
from flower_aircomp.store.folder import RunFolder


def serve_jobs(launcher: Connection) -> int:
    """Run the launcher's order, and further ones while it wants that. Return the exit status."""
    update_console_handler(colored=False, timestamps=True)
    sys.breakpointhook = functools.partial(_breakpoint, _Console(launcher))
    read_sources()
    with contextlib.closing(_Grids()) as grids:
        while True:
            order: RunOrder = launcher.receive()
            status = _run(order, grids)
            if status or not order.stays or not grids.release():
                return status
            log_output_to(NOWHERE)  # Windows cannot move a folder in which a file is open
            launcher.send((FINISHED, ""))


class _Grids:
    """Gives each order its grid. The workers of a local one last from order to order."""

    def __init__(self) -> None:
        self._local: LocalGrid | None = None

    @contextlib.contextmanager
    def opened(self, app: App, order: RunOrder) -> Iterator[BaseGrid]:
        if order.is_inline:
            sys.path[:] = [str(app.folder), *order.search_path]
            with in_process.activated():
                yield inline_grid(app, order.config)
            return
        if self._local:
            self._local.assign(app, order.config, order.logs)
        else:
            self._local = LocalGrid(app, order.config, order.logs, order.workers, order.fork_server)
        yield self._local

    def release(self) -> bool:
        """Have the workers let go of the run, and return whether all of them did."""
        return self._local is None or self._local.release()

    def close(self) -> None:
        if self._local:
            self._local.close()


def _run(order: RunOrder, grids: _Grids) -> int:
    log_output_to(order.logs / "server.log")
    print(f"The ServerApp runs as process {os.getpid()}.", flush=True)
    os.environ.clear()
    os.environ.update(order.variables)
    forget_plugins()
    generators.reseed()
    try:
        app = App(order.app)
        context = Context(packing.RUN_ID, packing.SERVER_NODE, {}, RecordDict(), order.config)
        with grids.opened(app, order) as grid:
            entry.serve(lambda: app.load(app.serverapp), grid, context)
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and not error.code:
            return 0
        traceback.print_exc()
        report(failure_of(error), RunFolder(order.logs.parent).events)
        return entry.status_of(error)
    return 0


class _Console(io.TextIOBase):
    """The launcher's terminal or notebook, for a debugger."""

    def __init__(self, launcher: Connection) -> None:
        self._launcher = launcher

    def write(self, text: str) -> int:
        self._launcher.send((SHOWS, text))
        return len(text)

    def readline(self, size: int = -1) -> str:  # type: ignore[override]
        self._launcher.send((ASKS, ""))
        return str(self._launcher.receive())


def _breakpoint(console: Any, *_: Any, **__: Any) -> None:
    if os.environ.get("PYTHONBREAKPOINT") != "0":
        debugger = pdb.Pdb(stdin=console, stdout=console, nosigint=True)
        debugger.set_trace(sys._getframe(1))  # noqa: SLF001
