"""The schemes, the radios and the task of a ranking."""

import itertools
import os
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
from flower_aircomp.experiments.config_paths import with_paths_beside
from flower_aircomp.experiments.ranking.entry import Entry
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.results import spec_options
from flower_aircomp.runtimes.app import flatten
from flower_aircomp.store.configfile import read_toml

_BUILT_IN = Path(__file__).with_name("schemes.toml")
_QUICK = {
    "seeds": [0],
    "tuning": [1],
    "task": {"dataset": "digits", "num-server-rounds": 6, "local-steps": 20},
}
_SHARED = {"channel", "cell", "snr-db", "bypass", "seed", "dataset", "partition", "model"}
_SHARED |= {"max-channel-uses", "charge-side-information", "evaluate-on"}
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
    """The settings of a ranking. schemes.toml has their defaults, and explains them."""

    budgets: list[Positive] = Field(min_length=1)
    seeds: list[Integer] = Field(min_length=1)
    tuning: list[Positive] = Field(min_length=1)
    tuning_seed: Integer
    trials: Integer = Field(ge=1)
    plugins: list[Path] = Field(default_factory=list)
    task: dict[str, Any]
    radios: dict[str, RankedRadio]
    schemes: dict[str, dict[str, Any]]

    @classmethod
    def read(cls, file: Path | None, quick: bool) -> Self:
        """Read the built-in ranking, with the user's file on top. There, false drops a line."""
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
            merged[key] = {
                name: table for name, table in dict(merged[key]).items() if table is not False
            }
        merged["radios"] = {
            name: RankedRadio(**_as_keywords(table)) for name, table in merged["radios"].items()
        }
        beside = file and file.expanduser().parent
        merged["plugins"] = [
            locate_file(path, beside) for path in split_files(merged.get("plugins"))
        ]
        ranking = cls(**_as_keywords(merged))
        if ranking.tuning_seed in ranking.seeds:
            raise SettingError(f"tuning-seed={ranking.tuning_seed} must not be among the seeds.")
        return ranking

    @property
    def ratio(self) -> float:
        """The factor by which tuning moves an option, or 1 if tuning is off."""
        return float((max(self.tuning) / min(self.tuning)) ** (1 / max(len(self.tuning) - 1, 1)))

    def only(self, names: Sequence[str]) -> Self:
        """Return it with these schemes alone, if any are named. Commas may separate names."""
        spellings = {clean(name): name for name in self.schemes}
        asked = []
        for text in names:
            asked += [text] if clean(text) in spellings else text.split(",")
        chosen = {}
        for text in asked:
            if clean(text) not in spellings:
                raise SettingError(f"There is no scheme {text!r}. {suggest(text, self.schemes)}")
            name = spellings[clean(text)]
            chosen[name] = self.schemes[name]
        return self.model_copy(update={"schemes": chosen or self.schemes})

    def entries(self, plugins: Sequence[Path], workers: int | None = None) -> list[Entry]:
        """Return every scheme on every radio, at each of its SNRs and budgets."""
        pairs = list((self.task | {"diagnostics": True}).items())
        task = RequestedSettings.gather(
            None, None, pairs, "inline", workers or os.cpu_count(), [*self.plugins, *plugins]
        )
        rate = task.resolve().config["learning-rate"] * statistics.median(
            self.tuning if self.ratio == 1 else [1]
        )
        entries = []
        for name, table in self.schemes.items():
            scheme = {"learning-rate": rate} | clean_keys(list(flatten(table).items()))
            absent = scheme.pop("not-on", ())
            _check_names(name, scheme, task)
            unfair = next((key for key in scheme if key in _SHARED or key.startswith("cell.")), "")
            if clean(str((task.definition(scheme) | scheme).get("code"))) == NO_CODE:
                entries.append(Entry(name, "", "", None, None, task, scheme, unfair=unfair))
                continue
            for radio_name, radio in self.radios.items():
                snrs_db: Sequence[float | None] = radio.snr_db or [None]
                for snr_db, budget in itertools.product(snrs_db, self.budgets):
                    given = {"channel": radio.channel, "cell": radio.cell, "snr-db": snr_db}
                    settings = {key: value for key, value in given.items() if value is not None}
                    settings |= scheme | {"charge-side-information": True}
                    column = radio_name if snr_db is None else f"{radio_name}, {snr_db:g} dB"
                    column += f", {budget:g} uses" * (len(self.budgets) > 1)
                    entry = Entry(
                        name,
                        column,
                        radio_name,
                        snr_db,
                        budget,
                        task,
                        settings,
                        radio.clients_know,
                        unfair,
                    )
                    if radio_name not in absent:
                        entries.append(entry)
        return entries


def _users_tables(file: Path) -> dict[str, Any]:
    """Read a user's file, with the paths of its task, radios and schemes tried beside it."""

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
    """Refuse an unknown key or stage, so that a typo is not shown as a scheme with no result."""
    for key, value in scheme.items():
        if key not in task.defaults and not task.is_option(key):
            raise SettingError(
                f"The scheme {name!r} has no setting '{key}'. {suggest(key, task.defaults)}"
            )
        if key not in spec_options.SPECS:
            continue
        members = {NO_CODE, *spec_options.SPECS[key]}
        for member in spec_options.names_in(key, value):
            if member not in members:
                build(key, member, spec_options.SPECS[key])


def _as_keywords(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise SettingError(f"{table!r} should be a table, as in name = {{ key = value }}.")
    return {clean_key(key).replace("-", "_"): value for key, value in table.items()}
