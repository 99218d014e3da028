"""The process of one inline run. Where there is no fork: python -m THIS_MODULE"""

import atexit
import contextlib
import functools
import io
import os
import pdb
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from flwr.app import Context, RecordDict
from flwr.common.logger import update_console_handler

from flower_aircomp.base.numerics import generators
from flower_aircomp.base.processes.children import close_all_files, log_output_to
from flower_aircomp.base.user_code.sources import read_sources
from flower_aircomp.plugin import in_process
from flower_aircomp.runtimes import entry, packing
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.base_grid import BaseGrid
from flower_aircomp.runtimes.clients import ClientApps
from flower_aircomp.runtimes.host.line import Line
from flower_aircomp.runtimes.host.order import RunOrder, take_on_surroundings
from flower_aircomp.runtimes.inline.grid import InlineGrid
from flower_aircomp.runtimes.inline.modules import AppModules
from flower_aircomp.runtimes.job import report_failure, settings_on_air, trains_without_messages
from flower_aircomp.tasks.model_file import model_file

NEEDS_NO_MESSAGES = "The reference app is unedited, so its clients need no messages."


def play(line: Line, order: RunOrder) -> None:
    """Become the run of this order. The caller then lets Python end, which sends the status."""
    line.send(pid=os.getpid())
    take_on_surroundings(order)
    app = App(Path(order["app"]))
    sys.path[:] = [str(app.folder), *order["path"]]
    folder = Path(order["folder"])
    log_output_to(folder / "logs/server.log")
    update_console_handler(colored=False, timestamps=True)
    sys.breakpointhook = functools.partial(_breakpoint, _Console(line))
    statuses = [1]
    atexit.register(lambda: _end(line, statuses[-1]))  # after all the app's own handlers
    read_sources()
    statuses.append(_serve(app, order["config"]))
    if app.is_reference and not model_file(order["config"]["model"]):
        _end(line, statuses[-1], has_files_open=False)


def _end(line: Line, status: int, has_files_open: bool = True) -> NoReturn:
    """Python's own exit would take a second to unload torch."""
    sys.stdout.flush()
    sys.stderr.flush()
    if has_files_open:
        close_all_files()
    line.send(status=status)
    os._exit(0)


def _serve(app: App, config: dict[str, Any]) -> int:
    try:
        generators.reseed()
        context = Context(packing.RUN_ID, packing.SERVER_NODE, {}, RecordDict(), config)
        with in_process.activated():
            entry.serve(lambda: app.load(app.serverapp), _grid_for(app, config), context)
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and not error.code:
            return 0
        traceback.print_exc()
        report_failure(entry.cause_of(error))
        return entry.status_of(error)
    return 0


def _grid_for(app: App, config: dict[str, Any]) -> BaseGrid:
    if trains_without_messages(app, config):
        from flower_aircomp.runtimes.inline.reference_grid import ReferenceGrid

        grid = ReferenceGrid(config, on_air=settings_on_air(config) is not None)
        if grid.fits_the_model():
            print(NEEDS_NO_MESSAGES)
            return grid
    clients = ClientApps(lambda: app.load(app.clientapp), config, apart=not app.is_reference)
    if app.is_reference:  # it keeps nothing in modules or global generators
        return InlineGrid(config["num-clients"], clients, contextlib.nullcontext)
    modules = AppModules(app.folder)

    @contextlib.contextmanager
    def clients_side() -> Iterator[None]:
        with modules.in_place(), generators.undisturbed():
            yield

    return InlineGrid(config["num-clients"], clients, clients_side)


class _Console(io.TextIOBase):
    """The launcher's own, for a debugger. The run ends when the launcher has gone."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self._typed = queue.SimpleQueue[str]()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        for message in self._line.messages():
            self._typed.put(message["typed"])
        if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    def write(self, text: str) -> int:
        self._line.send(show=text)
        return len(text)

    def readline(self, size: int = -1) -> str:  # type: ignore[override]
        self._line.send(ask=True)
        return self._typed.get()


def _breakpoint(console: Any, *_: Any, **__: Any) -> None:
    if os.environ.get("PYTHONBREAKPOINT") != "0":
        debugger = pdb.Pdb(stdin=console, stdout=console, nosigint=True)
        debugger.set_trace(sys._getframe(1))  # noqa: SLF001


def main() -> None:
    """Take the order from standard input, and answer on standard output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the launcher's to handle
    line = Line(os.dup(0), os.dup(1))
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    play(line, next(line.messages()))


if __name__ == "__main__":
    main()
