"""The schemes, the radios and the task of a ranking."""

import itertools
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.specs import (
    Integer,
    Options,
    Real,
    Snr,
    Switch,
    build,
    clean,
    clean_key,
    clean_keys,
)
from flower_aircomp.base.user_code.plugins import locate_file, split_files
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.experiments.beside import with_paths_beside
from flower_aircomp.experiments.ranking.entry import Entry
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.recording import options
from flower_aircomp.recording.configfile import read_toml
from flower_aircomp.runtimes.app import flatten

_BUILT_IN = Path(__file__).with_name("schemes.toml")
_QUICK = {
    "seeds": [0],
    "tuning": [1],
    "task": {"dataset": "digits", "num-server-rounds": 6, "local-steps": 20},
}
_SHARED = {"channel", "cell", "snr-db", "bypass", "seed", "dataset", "partition", "model"}
_SHARED |= {"num-clients", "local-steps", "local-epochs", "batch-size"}
Positive = Annotated[Real, Field(gt=0)]


class RankedRadio(Options):
    """A channel, its SNRs or its cell, and whether the clients know their gains."""

    channel: str
    snr_db: list[Snr] = Field(default_factory=list)
    cell: str | None = None
    clients_know: Switch = True

    @model_validator(mode="after")
    def _check_snr(self) -> Self:
        if bool(self.snr_db) == bool(self.cell):
            raise ValueError("a radio needs either snr-db, as a list, or a cell")
        return self


class Ranking(Options):
    """See schemes.toml."""

    budgets: list[Positive] = Field(min_length=1)
    seeds: list[Integer] = Field(min_length=1)
    tuning: list[Positive] = Field(min_length=1)
    tuning_seed: Integer
    plugins: list[Path] = Field(default_factory=list)
    task: dict[str, Any]
    radios: dict[str, RankedRadio]
    schemes: dict[str, dict[str, Any]]

    @classmethod
    def read(cls, file: Path | None, quick: bool) -> Self:
        """The built-in one, with the user's file on top, in which false leaves a line out."""
        merged: dict[str, Any] = {}
        for tables in (
            read_toml(_BUILT_IN),
            _QUICK if quick else {},
            _users_tables(file) if file else {},
        ):
            for key, value in clean_keys(list(tables.items())).items():
                if key == "task" and isinstance(value, dict):
                    value = clean_keys(list(flatten(value).items()))
                both = isinstance(value, dict) and key in merged
                merged[key] = {**merged[key], **value} if both else value
        for key in ("radios", "schemes"):
            merged[key] = {name: own for name, own in dict(merged[key]).items() if own is not False}
        merged["radios"] = {
            name: RankedRadio(**_as_keywords(own)) for name, own in merged["radios"].items()
        }
        beside = file and file.expanduser().parent
        merged["plugins"] = [locate_file(one, beside) for one in split_files(merged.get("plugins"))]
        ranking = cls(**_as_keywords(merged))
        if ranking.tuning_seed in ranking.seeds:
            raise SettingError(f"tuning-seed={ranking.tuning_seed} must not be among the seeds.")
        return ranking

    @property
    def ratio(self) -> float:
        """By which tuning moves an option; 1 if it is off."""
        return float((max(self.tuning) / min(self.tuning)) ** (1 / max(len(self.tuning) - 1, 1)))

    def only(self, names: Sequence[str]) -> Self:
        """With these schemes alone, if any are named. A name may be a list with commas."""
        known = {clean(name): name for name in self.schemes}
        parts = [p for one in names for p in ([one] if clean(one) in known else one.split(","))]
        if odd := [one for one in parts if clean(one) not in known]:
            raise SettingError(f"There is no scheme {odd[0]!r}. {suggest(odd[0], self.schemes)}")
        chosen = {name: self.schemes[name] for name in map(known.__getitem__, map(clean, parts))}
        return self.model_copy(update={"schemes": chosen or self.schemes})

    def entries(self, plugins: Sequence[Path]) -> list[Entry]:
        """Every scheme on every radio, at each of its SNRs and budgets."""
        pairs = list((self.task | {"diagnostics": True}).items())
        task = RequestedSettings.gather(
            None, None, pairs, "inline", None, [*self.plugins, *plugins]
        )
        rate = task.resolve().config["learning-rate"] * statistics.median(
            self.tuning if self.ratio == 1 else [1]
        )
        entries = []
        for name, own in self.schemes.items():
            scheme = {"learning-rate": rate} | clean_keys(list(flatten(own).items()))
            absent = scheme.pop("not-on", ())
            _check_names(name, scheme, task)
            unfair = next((key for key in scheme if key in _SHARED or key.startswith("cell.")), "")
            if clean(str(scheme.get("code"))) == NO_CODE:
                entries.append(Entry(name, "", None, None, task, scheme, unfair=unfair))
                continue
            for place, radio in self.radios.items():
                for snr_db, budget in itertools.product(
                    [*radio.snr_db, *[None] * (not radio.snr_db)], self.budgets
                ):
                    given = {"channel": radio.channel, "cell": radio.cell, "snr-db": snr_db}
                    settings = {k: v for k, v in given.items() if v is not None} | scheme
                    entry = Entry(
                        name, place, snr_db, budget, task, settings, radio.clients_know, unfair
                    )
                    if place not in absent:
                        entries.append(entry)
        return entries


def _users_tables(file: Path) -> dict[str, Any]:
    """With the paths in the task, in each radio and in each scheme tried beside the file."""

    def located(table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return with_paths_beside(flatten(table), file.expanduser().parent, of_reference=True)

    tables = clean_keys(list(read_toml(file).items()))
    for key, table in tables.items():
        if key == "task":
            tables[key] = located(table)
        elif key in ("radios", "schemes") and isinstance(table, dict):
            tables[key] = {name: located(line) for name, line in table.items()}
    return tables


def _check_names(name: str, scheme: dict[str, Any], task: RequestedSettings) -> None:
    """A typo is no reason to be left out."""
    for key, value in scheme.items():
        if key not in task.defaults and not task.is_option(key):
            raise SettingError(
                f"The scheme {name!r} has no setting '{key}'. {suggest(key, task.defaults)}"
            )
        known = {NO_CODE, *options.SPECS.get(key, ())}
        for member in options.names_in(key, value) if key in options.SPECS else ():
            if member not in known:
                build(key, member, options.SPECS[key])


def _as_keywords(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise SettingError(f"{table!r} should be a table, as in name = {{ key = value }}.")
    return {clean_key(key).replace("-", "_"): value for key, value in table.items()}
