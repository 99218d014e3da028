"""Playing a program as stock Flower and over the air, and judging the two."""

import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.processes.children import Child
from flower_aircomp.base.text.progress import note
from flower_aircomp.experiments.check import player
from flower_aircomp.experiments.check.copying import copy_folder
from flower_aircomp.experiments.check.models import Models
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.runtimes.failures import cause_of_failure
from flower_aircomp.runtimes.surroundings import environment
from flower_aircomp.runtimes.tracebacks import users_traceback


@dataclass(frozen=True)
class Program:
    """A Flower app with its run config, or a script with its arguments."""

    folder: Path
    """The folder in which it runs. Each play gets a copy."""
    command: list[str]
    run_config: dict[str, Any]

    @classmethod
    def of_app(cls, folder: Path, config_file: Path | None, assignments: Sequence[str]) -> Self:
        """Return the program of an app, with the settings that `aircomp run` would give it."""
        requested = RequestedSettings.gather(folder, config_file, assignments, "local")
        return cls(requested.app.folder, [], requested.resolve(resources=False).config)

    @classmethod
    def of_script(cls, script: Path, arguments: Sequence[str]) -> Self:
        """A script runs in the working folder if it lies under that, and else in its own."""
        script = script.expanduser().resolve()
        if not script.is_file():
            raise SettingError(f"There is no script {script}.")
        folder = Path.cwd().resolve()
        if not script.is_relative_to(folder):
            folder = script.parent
            while (folder / "__init__.py").exists():
                folder = folder.parent
        return cls(folder, [str(script.relative_to(folder)), *arguments], {})


class Verdict(NamedTuple):
    """What a check found."""

    agrees: bool
    text: str


class _Play(NamedTuple):
    models: Models
    failure: str


def check(program: Program, rounds: int) -> Verdict:
    """Compare the program's models. Raises `SettingError` if there is nothing to compare with."""
    note(
        f"The program runs in copies of {program.folder}. Its other effects do take place, such as "
        "a file that it writes elsewhere, or a call to an experiment tracker."
    )
    with tempfile.TemporaryDirectory(prefix="aircomp-check-") as name:
        scratch = Path(name).resolve()
        note("Running it as stock Flower.")
        stock = _play_as_stock(program, rounds, scratch / "stock")
        played = stock.rounds()
        note("Running it through a channel with no noise, fading or rounding.")
        air = _play(program, rounds, scratch / "air", stock)
        compared = min(air.models.rounds(), played) if air.failure else played
        difference = stock.first_difference(air.models, compared)
        if difference:
            note("They differ. Running it as stock Flower again, to see whether it repeats.")
            _require_repeating(stock, _play_as_stock(program, rounds, scratch / "again"))
            return Verdict(False, f"Over the air it differs from stock Flower {difference}.")
    if air.failure:
        return Verdict(False, f"Over the air it fails in round {compared + 1}. {air.failure}")
    extent = "It has no more rounds."
    if played == rounds:
        extent = "No later round or run of the program is checked; --rounds goes further."
    return Verdict(True, f"It agrees with stock Flower up to round {played}. {extent}")


def _play_as_stock(program: Program, rounds: int, scratch: Path) -> Models:
    models, failure = _play(program, rounds, scratch, None)
    if failure:
        raise SettingError(f"The program cannot be checked: it fails as stock Flower. {failure}")
    if not models.rounds():
        raise SettingError(
            "The program cannot be checked: it ran no round through AirCompStrategy, "
            "AirCompServerApp, AirCompWorkflow or our start_simulation in its own process."
        )
    return models


def _require_repeating(first: Models, second: Models) -> None:
    difference = first.first_difference(second, first.rounds())
    if difference:
        raise SettingError(
            f"The program cannot be checked: two runs as stock Flower differ {difference}. The "
            "global generators of Python, NumPy and torch were seeded. Seed its other randomness "
            "too, as in np.random.default_rng(0)."
        )


def _play(program: Program, rounds: int, scratch: Path, stock: Models | None) -> _Play:
    copy = scratch / "copy" / (program.folder.name or "root")
    copy_folder(program.folder, copy)
    stock_models = str(stock.folder) if stock else ""
    order = player.CheckedRun(
        str(scratch), stock_models, rounds, program.command, program.run_config
    )
    variables = environment() | {"PYTHONHASHSEED": "0", "PWD": str(copy)}
    function = f"{player.__name__}:play"
    log = scratch / "program.log"
    with Child(function, order, log=log, environment=variables, folder=copy) as child:
        status = child.wait()
    failure = ""
    if status:
        failure = f"{cause_of_failure(child, order.events)}\n{users_traceback(scratch, 0)}".strip()
    shutil.rmtree(copy, ignore_errors=True)
    return _Play(Models(scratch), failure.replace(str(copy), str(program.folder)))
