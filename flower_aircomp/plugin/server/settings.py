"""The plugin's settings."""

import difflib
import functools
import json
import logging
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.keys import PLUGINS_KEY, PREFIX, locate
from flower_aircomp.base.specs import Integer, Named, Real, Word, clean, clean_key
from flower_aircomp.channels.cell import CELLS
from flower_aircomp.codes import make_code
from flower_aircomp.compression import make_compression
from flower_aircomp.compression.registry import COMPRESSIONS
from flower_aircomp.emulator.wire import host_of
from flower_aircomp.impairments import make_impairment
from flower_aircomp.impairments.chain import Chain
from flower_aircomp.impairments.registry import IMPAIRMENTS
from flower_aircomp.plugin.messages import SenderSpec
from flower_aircomp.plugin.server import checking
from flower_aircomp.transceivers.registry import TRANSCEIVERS
from flower_aircomp.uplink.scaling.private import PRIVACY
from flower_aircomp.uplink.settings import PREFIXED_KEYS, SNR_DB, RoundSettings, has_cell

log = logging.getLogger("flwr")

_PREFIXED_SPECS = {"cell": CELLS, "privacy": PRIVACY, "impairments": IMPAIRMENTS}
_PLAIN_STAGES: dict[str, Any] = {"transceiver": TRANSCEIVERS, "compression": COMPRESSIONS}
_SPEC_WITH_OPTIONS = re.compile(r"[\w -]+:[\w -]+=")
Seconds = Annotated[Real, Field(gt=0, le=1e6)]


class AirSettings(RoundSettings):
    """The keywords of `AirCompStrategy`. See docs/settings.md."""

    reply: Annotated[Literal["model", "update"], Word] = "model"
    emulator: str = ""
    max_skipped: Integer = Field(3, ge=1)
    connect_timeout: Seconds = 120.0
    train_timeout: Seconds = 3600.0
    transmit_timeout: Seconds = 300.0

    def __init__(self, **options: Any) -> None:
        super().__init__(**checking.current.settings(options))

    @classmethod
    def names_in(cls, config: Mapping[str, Any]) -> dict[str, str]:
        """For each of our keys that a run config has, the name under which it does."""
        return {
            k: name
            for k, name in locate(config, cls.option_keys()).items()
            if not (clean_key(name) in PREFIXED_KEYS or _is_foreign(name, config))
        }

    @classmethod
    def given_in(cls, config: Mapping[str, Any]) -> dict[str, Any]:
        """The values of those keys. Beside a cell, an `snr-db` at our default is left out."""
        given = {key: config[name] for key, name in cls.names_in(config).items()}
        if has_cell(given.get("cell")) and given.get("snr-db") == SNR_DB:
            del given["snr-db"]
        return given

    @classmethod
    def doubtful_keys(cls, config: Mapping[str, Any]) -> dict[str, str]:
        """By our key, the plain name that would be left to the app although its value is ours."""
        located = locate(config, cls.option_keys()).items()
        plain = {key: name for key, name in located if not clean_key(name).startswith(PREFIX)}
        return {
            key: name
            for key, name in plain.items()
            if (key in PREFIXED_KEYS or _is_foreign(name, config))
            and _looks_ours(key, config[name])
        }

    @classmethod
    def check_plain_keys(cls, config: Mapping[str, Any]) -> None:
        """Refuse a mistyped or unprefixed key under which a run would be filed to no effect."""
        known = [PREFIX + key for key in (*cls.option_keys(), "serverapp")]
        for name in config:
            key = clean_key(name).replace("aircomp.", PREFIX)
            if key.startswith(PREFIX) and clean_key(name) not in known:
                raise SettingError(f"There is no setting '{name}'. {suggest(key, known[:-1])}")
        for key, name in cls.doubtful_keys(config).items():
            value = config[name]
            advice = f"If it is meant for flower-aircomp, rename the key to {PREFIX}{key}."
            if key in _PLAIN_STAGES:
                stage = str(value).partition(":")[0]
                advice = f"No {key} is named '{stage}'. {suggest(stage, _PLAIN_STAGES[key])}"
            raise SettingError(
                f"The app's config has {name} = {json.dumps(value)}, which would have no effect on "
                f"the channel. {advice} If it is the app's own setting, declare {PREFIX}{key} = "
                f"{json.dumps(cls.default_of(key))} beside it."
            )

    @classmethod
    def of_app(cls, config: Mapping[str, Any], **defaults: Any) -> Self:
        """The settings in an app's run config, on top of keywords."""
        cls.check_plain_keys(config)
        for key, name in locate(config, cls.option_keys()).items():
            if _is_foreign(name, config):
                default = defaults.get(key, cls.model_fields[key].default)
                log.info(
                    f"{key}={config[name]!r} is none of flower-aircomp's, so it is left to the "
                    f"app, and the channel is used with {key}={default}."
                )
        if taken := cls.describe(config):
            log.info("%s", taken)
        given = {k.replace("-", "_"): v for k, v in cls.given_in(config).items()}
        defaults |= {"snr_db": SNR_DB} if has_cell(given.get("cell")) else {}
        return cls(**defaults | given)

    @classmethod
    def describe(cls, config: Mapping[str, Any]) -> str:
        """Which of an app's keys are read as ours, if any."""
        names = [n for n in cls.names_in(config).values() if not clean_key(n).startswith(PREFIX)]
        return bool(names) * (
            f"flower-aircomp takes these keys of the app for its own: {', '.join(names)}. If the "
            f'app means something else by one, add ours beside it: {PREFIX}compression = "none".'
        )

    @functools.cached_property
    def sender_spec(self) -> SenderSpec:
        """What a client is told, to build the same `sender`."""
        return SenderSpec(
            code=self.code,
            compression=self.compression,
            bound=self.bound,
            privacy=str(self.privacy),
            error_feedback=self.error_feedback,
            difference_coding=self.difference_coding,
            diagnostics=self.diagnostics,
            impairments=self.stages.impairments.at_clients.spec,
            noise=self.sender.noise,
            seed=self.seed,
            reports_norm=self.sender.reports_norm,
        )

    def check_clients(self, clients: int, sampled: int | None) -> None:
        """Refuse what cannot serve so many clients, of which a round has `sampled`, if known."""
        if self.has_channel:
            self.stages.channel.check_clients(clients)
            if sampled:
                self.stages.code.check_clients(-(-sampled // self.groups))
        self.check_use(clients=sampled or clients)

    @field_validator("code", "compression", mode="before")
    @classmethod
    def _spec_of(cls, stage: Any, info: ValidationInfo) -> Any:
        if not isinstance(stage, Named):
            return stage
        make = make_code if info.field_name == "code" else make_compression
        _check_that_clients_build(stage, make, str(info.field_name))
        return stage.spec

    @field_validator("impairments")
    @classmethod
    def _check_impairments(cls, impairments: Any) -> Any:
        for member in Chain.of(impairments).at_clients.members:
            _check_that_clients_build(member, make_impairment, "impairments")
        return impairments

    @field_validator("emulator")
    @classmethod
    def _check_address(cls, address: str) -> str:
        if address := address.strip():
            host_of(address)
        return address


def _check_that_clients_build(stage: Named, make: Callable[[str], Named], setting: str) -> None:
    if make(stage.spec) != stage:
        raise SettingError(
            f"Clients build their {setting} from its spec, and '{stage.spec}' builds another one "
            f"than this {type(stage).__name__}. Give it a name of its own, and name its file in "
            "the run config's aircomp-plugins."
        )


def _is_foreign(name: str, config: Mapping[str, Any]) -> bool:
    """Whether a key is an app's own although it has our name. It may have had it before we did."""
    key = clean_key(name)
    if key == "reply":
        return clean(str(config[name])) not in ("model", "update")
    stages = _PLAIN_STAGES.get(key)
    return stages is not None and not (config.get(PLUGINS_KEY) or stages.names_one(config[name]))


def _looks_ours(key: str, value: object) -> bool:
    """Whether a value switches one of our features on, or looks like one of our specs."""
    text = clean(str(value))
    if key == "difference-coding":
        return text == "true"
    name = clean_key(re.split("[:+]", text)[0])
    is_our_name = name != "none" and name in _PREFIXED_SPECS.get(key, ())
    is_mistyped = difflib.get_close_matches(name, list(_PLAIN_STAGES.get(key, ())), cutoff=0.8)
    return is_our_name or bool(is_mistyped) or bool(_SPEC_WITH_OPTIONS.match(text))
