"""The schemes, the radios and the task of a ranking, and the run config of each meeting."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.plugins import locate_file, split_files
from flower_aircomp.base.specs import (
    Integer,
    Options,
    Real,
    Snr,
    Switch,
    build,
    clean_key,
    clean_keys,
)
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.grid import Cell
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.plugin.arrays import views
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.recording import options
from flower_aircomp.recording.configfile import read_toml
from flower_aircomp.runtimes.app import flatten
from flower_aircomp.transceivers import make_transceiver
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout

_BUILT_IN = Path(__file__).with_name("schemes.toml")
_QUICK = {
    "seeds": [0],
    "tuning": [1],
    "task": {"dataset": "digits", "num-server-rounds": 6, "local-steps": 5},
}
# Tails and padding may take a run so far over its budget.
_SLACK = 1.02
Positive = Annotated[Real, Field(gt=0)]


class Radio(Options):
    """A channel, the SNRs at which it is tried, and whether the clients know their gains."""

    channel: str
    snr_db: list[Snr] = Field(min_length=1)
    clients_know: Switch = True


class Ranking(Options):
    """See schemes.toml."""

    budgets: list[Positive] = Field(min_length=1)
    seeds: list[Integer] = Field(min_length=1)
    tuning: list[Positive] = Field(min_length=1)
    tuning_seed: Integer
    plugins: list[Path] = Field(default_factory=list)
    task: dict[str, Any]
    radios: dict[str, Radio]
    schemes: dict[str, dict[str, Any]]

    @classmethod
    def read(cls, file: Path | None, quick: bool) -> Self:
        """The built-in one, with the user's file on top, in which false leaves a line out."""
        merged: dict[str, Any] = {}
        for tables in (
            read_toml(_BUILT_IN),
            _QUICK if quick else {},
            read_toml(file) if file else {},
        ):
            for key, value in clean_keys(list(tables.items())).items():
                if key == "task" and isinstance(value, dict):
                    value = clean_keys(list(flatten(value).items()))
                both = isinstance(value, dict) and key in merged
                merged[key] = {**merged[key], **value} if both else value
        for key in ("radios", "schemes"):
            merged[key] = {name: own for name, own in dict(merged[key]).items() if own is not False}
        merged["radios"] = {
            name: Radio(**_as_keywords(own)) for name, own in merged["radios"].items()
        }
        beside = file and file.expanduser().parent
        merged["plugins"] = [locate_file(one, beside) for one in split_files(merged.get("plugins"))]
        ranking = cls(**_as_keywords(merged))
        if ranking.tuning_seed in ranking.seeds:
            raise SettingError(f"tuning-seed={ranking.tuning_seed} must not be among the seeds.")
        return ranking

    def entries(self, plugins: Sequence[Path]) -> list["Entry"]:
        """Every scheme on every radio at each of its SNRs, checked."""
        pairs = list((self.task | {"diagnostics": True}).items())
        task = RequestedSettings.gather(
            None, None, pairs, "inline", None, [*self.plugins, *plugins]
        )
        task.resolve()
        entries = []
        for (place, radio), (name, own) in itertools.product(
            self.radios.items(), self.schemes.items()
        ):
            scheme = clean_keys(list(flatten(own).items()))
            for key in options.SPECS.keys() & scheme.keys():  # a typo is no reason to be left out
                build(key, str(scheme[key]), options.SPECS[key])
            for key in scheme:
                if key not in task.defaults and not task.is_option(key):
                    raise SettingError(f"The scheme {name!r} has no setting '{key}'.")
            for snr_db in radio.snr_db:
                settings = {"channel": radio.channel, "snr-db": snr_db, **scheme}
                entries.append(
                    Entry(name, place, snr_db, task, settings, _refusal(task, settings, radio))
                )
        return entries


def _as_keywords(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise SettingError(f"{table!r} should be a table, as in name = {{ key = value }}.")
    return {clean_key(key).replace("-", "_"): value for key, value in table.items()}


def _refusal(task: RequestedSettings, settings: dict[str, Any], radio: Radio) -> str:
    transceiver = make_transceiver(str(settings.get("transceiver", "inversion")))
    if transceiver.informs_clients and not radio.clients_know:
        return "Its clients need to know their gains."
    try:
        task.resolve(settings, resources=False)
    except SettingError as error:
        return str(error)
    return ""


@dataclass(frozen=True, eq=False)
class Entry:
    """One scheme on one radio at one SNR."""

    scheme: str
    radio: str
    snr_db: float
    task: RequestedSettings
    settings: dict[str, Any]
    refusal: str
    """Why it cannot work there, if it cannot."""

    @functools.cached_property
    def _experiment(self) -> Experiment:
        return self.task.resolve(self.settings, resources=False)

    @functools.cached_property
    def _sizes(self) -> tuple[int, int]:
        """The model's values, and a round's channel uses."""
        from flower_aircomp.tasks.task import Task

        air, task = AirSettings.from_config(self._experiment.config), Task(self._experiment.config)
        layout = Layout.of(model := views(task.initial_arrays()), air.bypass)
        code, sent = air.stages.code, sent_starts(air.stages.compression, layout.starts)[-1]
        uses = code.uses(sent) * code.band_count(task.settings.sampled_clients)
        return sum(one.size for one in model.values()), uses

    @property
    def parameters(self) -> int:
        """Of the model."""
        return self._sizes[0]

    def rounds(self, budget: float) -> int:
        """How many fit in so many channel uses a parameter."""
        most: int = self._experiment.config["num-server-rounds"]
        return min(most, int(_SLACK * budget * self.parameters / self._sizes[1]))

    def tuned(self, factor: float) -> dict[str, Any]:
        """The setting for a multiple of a vote's step, or else of the learning rate."""
        config = self._experiment.config
        if (step := options.options_of("code", config["code"]).get("code.step")) is not None:
            return {"code.step": f"{step * factor:.6g}"}
        return {"learning-rate": float(f"{config['learning-rate'] * factor:.6g}")}

    def cell(self, factor: float, seed: int, budget: float) -> Cell:
        """A trial."""
        more = self.tuned(factor) | {"seed": seed, "num-server-rounds": self.rounds(budget)}
        experiment = self.task.resolve(self.settings | more, resources=False)
        shown = ("code", "compression", "transceiver", "snr-db", "seed")
        return Cell(experiment, {key: experiment.config[key] for key in shown})
