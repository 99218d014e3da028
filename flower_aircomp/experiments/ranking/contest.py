"""The schemes, the radios and the task of a ranking, and the run config of each meeting."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from flower_aircomp.base.errors import SettingError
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
from flower_aircomp.experiments import options
from flower_aircomp.experiments.configfile import read_toml
from flower_aircomp.experiments.settings import Wishes
from flower_aircomp.runtimes.app import flatten
from flower_aircomp.transceivers import make_transceiver

_BUILT_IN = Path(__file__).with_name("schemes.toml")
_QUICK = {
    "seeds": [0],
    "tuning": [1],
    "task": {"dataset": "digits", "num-server-rounds": 6, "local-steps": 5},
}
# A ranking's rounds are those of `over_the_air`, which has no strategy and no faults.
_NOT_PLAYED = ("strategy", "fraction-train", "error-feedback", "min-heard", "reply")

Positive = Annotated[Real, Field(gt=0)]


class Radio(Options):
    """A channel, the SNRs at which it is tried, and whether the clients know their gains."""

    channel: str
    snr_db: list[Snr] = Field(min_length=1)
    clients_know: Switch = True


class Contest(Options):
    """See schemes.toml."""

    budgets: list[Positive] = Field(min_length=1)
    seeds: list[Integer] = Field(min_length=1)
    tuning: list[Positive] = Field(min_length=1)
    tuning_seed: Integer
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
        contest = cls(**_as_keywords(merged))
        if contest.tuning_seed in contest.seeds:
            raise SettingError(f"tuning-seed={contest.tuning_seed} must not be among the seeds.")
        return contest

    def entries(self) -> list["Entry"]:
        """Every scheme on every radio at each of its SNRs, checked."""
        task = Wishes.gather(assignments=list(self.task.items()))
        task.resolve()
        entries = []
        for (place, radio), (name, own) in itertools.product(
            self.radios.items(), self.schemes.items()
        ):
            scheme = clean_keys(list(flatten(own).items()))
            if odd := set(_NOT_PLAYED) & {*scheme, *task.settings}:
                raise SettingError(
                    f"A ranking cannot play {min(odd)}. Use `aircomp compare` for it."
                )
            for key in options.SPECS.keys() & scheme.keys():  # a typo is no reason to be left out
                build(key, str(scheme[key]), options.SPECS[key])
            for key in scheme:
                if key not in task.app.defaults and not task.is_option(key):
                    raise SettingError(f"The scheme {name!r} has no setting '{key}'.")
            for snr_db in radio.snr_db:
                settings = {"channel": radio.channel, "snr-db": snr_db, **scheme}
                entries.append(Entry(name, place, snr_db, *_resolved(task, settings, radio)))
        return entries


def _as_keywords(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise SettingError(f"{table!r} should be a table, as in name = {{ key = value }}.")
    return {clean_key(key).replace("-", "_"): value for key, value in table.items()}


def _resolved(task: Wishes, settings: dict[str, Any], radio: Radio) -> tuple[dict[str, Any], str]:
    transceiver = make_transceiver(str(settings.get("transceiver", "inversion")))
    if transceiver.informs_clients and not radio.clients_know:
        return {}, "Its clients need to know their gains."
    try:
        return task.resolve(settings, resources=False).config, ""
    except SettingError as error:
        return {}, str(error)


@dataclass(frozen=True)
class Entry:
    """One scheme on one radio at one SNR."""

    scheme: str
    radio: str
    snr_db: float
    config: dict[str, Any]
    refusal: str
    """Why it cannot work there, if it cannot."""

    def tuned(self, factor: float) -> dict[str, Any]:
        """The setting for a multiple of a vote's step, or else of the learning rate."""
        code = self.config["code"]
        if (step := options.options_of("code", code).get("code.step")) is not None:
            return {"code": options.changed(code, {"code.step": f"{step * factor:.6g}"})}
        return {"learning-rate": float(f"{self.config['learning-rate'] * factor:.6g}")}
