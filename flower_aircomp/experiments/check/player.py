"""The process that runs a user's program once."""

import contextlib
import functools
import importlib
import math
import runpy
import sys
import traceback
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from flwr.app import Array, Context, RecordDict

import flower_aircomp
from flower_aircomp.base import limits
from flower_aircomp.base.events.failures import Raised
from flower_aircomp.base.numerics import generators
from flower_aircomp.base.processes.ending import exit_quickly
from flower_aircomp.config.run_config import DECLARED, as_keywords
from flower_aircomp.experiments.check.models import Models, Sighting
from flower_aircomp.plugin import in_process
from flower_aircomp.plugin.server import checking
from flower_aircomp.runtimes import entry, packing
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.clients import ClientApps
from flower_aircomp.runtimes.failures import failure_of, report
from flower_aircomp.runtimes.inline.grid import InlineGrid
from flower_aircomp.runtimes.inline.simulation import simulate
from flower_aircomp.store.events import FILE_NAME, EventFile


@dataclass(frozen=True)
class CheckedRun:
    """What to play. The working folder is the copy."""

    models: str
    """The folder for the models that it sees."""
    stock_models: str
    """Over the air, the folder of the stock play's models; "" to play as stock Flower."""
    rounds: int
    command: list[str]
    """A script and its arguments; empty for the app in the working folder."""
    run_config: dict[str, Any]

    @property
    def events(self) -> EventFile:
        """Where the cause of a failure goes."""
        return EventFile(Path(self.models, FILE_NAME))


class _Enough(BaseException):
    """Ends the program once its rounds are played."""


class _Check(checking.Check):
    def __init__(self, order: CheckedRun) -> None:
        self.as_stock = not order.stock_models
        self._models = Models(Path(order.models))
        self._stock_models = Models(Path(order.stock_models))
        self._rounds = order.rounds
        self._round = 0
        self.client_failure = ""

    def client_failed(self, reason: str) -> None:
        self.client_failure = self.client_failure or reason

    def settings(self, given: dict[str, Any]) -> dict[str, Any]:
        """Turn noise, fading and rounding off, and keep the settings that describe the app."""
        describing = {key: None for key, declared in DECLARED.items() if declared.describes_app}
        kept = {key: given[key] for key in as_keywords(describing) if key in given}
        # A robust strategy equals stock Flower's only if each client is a group.
        if str(given.get("groups", 1)).strip() != "1":
            kept["groups"] = limits.CLIENTS
        return kept | {"code": "analog", "snr_db": math.inf}

    def begin_round(self, model: MutableMapping[str, Array]) -> bool:
        self._round += 1
        self.see("start", model)
        if self._round > self._rounds:
            raise _Enough
        sighting = Sighting(self._round, "start")
        if self.as_stock or self._stock_models.difference_at(sighting, model):
            return False
        # Training would blow the last digit up, so each round starts from stock Flower's digits.
        model.update(self._stock_models.load(sighting) or {})
        return True

    def see(self, moment: str, model: Mapping[str, Array] | None) -> None:
        if model is not None and self._round:
            self._models.save(Sighting(self._round, moment), model)


def _hand_to_entries(check: _Check) -> None:
    """Give the program our entries with this check in them, since it builds those by itself.

    That is done only here, in a process which plays one program and then ends.
    """
    for name in ("AirCompStrategy", "AirCompServerApp", "AirCompWorkflow"):
        entry_class = getattr(flower_aircomp, name)
        attributes = {"checked_by": check, "__module__": entry_class.__module__}
        setattr(flower_aircomp, name, type(name, (entry_class,), attributes))
    checked_simulation = functools.partial(simulate, check)
    setattr(flower_aircomp, "start_simulation", checked_simulation)  # noqa: B010


def _play_app(run_config: dict[str, Any], check: _Check) -> None:
    app = App(Path.cwd())
    clients = ClientApps(lambda: app.load(app.clientapp), run_config, apart=False, check=check)
    grid = InlineGrid(run_config["num-clients"], clients, contextlib.nullcontext)
    context = Context(packing.RUN_ID, packing.SERVER_NODE, {}, RecordDict(), run_config)
    with in_process.activated():
        entry.watch_training(app.load(app.serverapp), grid, context)


def _play_script(command: list[str]) -> None:
    """Run a script as `python SCRIPT.py` does, or as `python -m` does if it is in a package."""
    sys.argv = command
    script = Path(command[0]).resolve()
    top = script.parent
    while (top / "__init__.py").exists():
        top = top.parent
    sys.path[:0] = [str(script.parent), str(top), str(Path.cwd())]
    if top == script.parent:
        runpy.run_path(str(script), run_name="__main__")
    else:
        module = ".".join(script.relative_to(top).with_suffix("").parts)
        runpy.run_module(module, run_name="__main__", alter_sys=True)


def _play(order: CheckedRun) -> int:
    check = _Check(order)
    _hand_to_entries(check)
    status = _status_of_program(order, check)
    if check.client_failure and check.as_stock:
        order.events.remove(lambda _: True)  # the server has only failed in consequence
        report(Raised("A client", check.client_failure), order.events)
        return 1
    return status


def _status_of_program(order: CheckedRun, check: _Check) -> int:
    importlib.import_module("torch")  # or its generator could not be seeded
    try:
        with generators.seeded(0):
            if order.command:
                _play_script(order.command)
            else:
                _play_app(order.run_config, check)
    except _Enough:
        return 0
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and not error.code:
            return 0
        traceback.print_exc()
        report(failure_of(error, "It"), order.events)
        return 1
    return 0


def play(_: object, order: CheckedRun) -> NoReturn:
    """Run the program, and end at once: it was cut short, so its threads might wait for ever."""
    exit_quickly(_play(order))
