"""The plugin's settings."""

import logging
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.keys import PREFIX, locate
from flower_aircomp.base.specs import Integer, Real, Switch, Word, clean, clean_key
from flower_aircomp.codes import Code, make_code
from flower_aircomp.compression.registry import COMPRESSIONS
from flower_aircomp.emulator.wire import host_of
from flower_aircomp.plugin.server.warning import warn
from flower_aircomp.transceivers.registry import TRANSCEIVERS
from flower_aircomp.uplink.settings import NO_CODE, WaySettings

log = logging.getLogger("flwr")

Seconds = Annotated[Real, Field(gt=0, le=1e6)]


class AirSettings(WaySettings):
    """The keywords of `AirCompStrategy`. See docs/settings.md."""

    reply: Annotated[Literal["model", "update"], Word] = "model"
    error_feedback: Switch = False
    emulator: str = ""
    min_heard: Integer = Field(1, ge=1)
    max_skipped: Integer = Field(3, ge=1)
    connect_timeout: Seconds = 120.0
    train_timeout: Seconds = 3600.0
    transmit_timeout: Seconds = 300.0

    @property
    def carries(self) -> bool:
        """Whether clients hold values from one round to the next."""
        return self.code != NO_CODE and (self.error_feedback or self.way.compression.carries)

    @classmethod
    def names_in(cls, config: Mapping[str, Any]) -> dict[str, str]:
        """For each of our keys that a run config has, the name under which it does."""
        return {
            k: name
            for k, name in locate(config, cls.option_keys()).items()
            if not _is_foreign(name, config[name])
        }

    @classmethod
    def given_in(cls, config: Mapping[str, Any]) -> dict[str, Any]:
        """The values of those keys."""
        return {key: config[name] for key, name in cls.names_in(config).items()}

    @classmethod
    def of_app(cls, config: Mapping[str, Any], **defaults: Any) -> Self:
        """The settings in an app's run config, on top of keywords."""
        for key, name in locate(config, cls.option_keys()).items():
            if _is_foreign(name, config[name]):
                warn(
                    f"{key}={config[name]!r} is none of flower-aircomp's, so it is taken for the "
                    f"app's own setting. The channel is used with {key}="
                    f"{defaults.get(key, cls.model_fields[key].default)}."
                )
        if taken := cls.describe(config):
            log.info("%s", taken)
        return cls(**defaults | {k.replace("-", "_"): v for k, v in cls.given_in(config).items()})

    @classmethod
    def describe(cls, config: Mapping[str, Any]) -> str:
        """Which of an app's keys are read as ours, if any."""
        names = [n for n in cls.names_in(config).values() if not clean_key(n).startswith(PREFIX)]
        return bool(names) * (
            f"flower-aircomp takes these keys of the app for its own: {', '.join(names)}. If the "
            f'app means something else by one, add ours beside it: {PREFIX}compression = "none".'
        )

    @field_validator("code", mode="before")
    @classmethod
    def _spec_of(cls, code: Any) -> Any:
        if isinstance(code, Code) and make_code(code.spec) != code:
            raise SettingError(
                f"Clients build their code from its spec, and '{code.spec}' builds another one "
                f"than this {type(code).__name__}. Register it under its own name; see "
                "docs/extending.md."
            )
        return code.spec if isinstance(code, Code) else code

    @model_validator(mode="after")
    def _check_way(self) -> Self:
        if self.code != NO_CODE:
            self.way.check()
        return self

    @field_validator("emulator")
    @classmethod
    def _check_address(cls, address: str) -> str:
        if address := address.strip():
            host_of(address)
        return address


def _is_foreign(name: str, value: Any) -> bool:
    """Whether a key is an app's own although it has our name. It may have had it before we did."""
    if (key := clean_key(name)) == "reply":
        return clean(str(value)) not in ("model", "update")
    stages: Any = {"transceiver": TRANSCEIVERS, "compression": COMPRESSIONS}.get(key)
    return stages is not None and not stages.names_one(value)
