"""The plugin's settings."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Integer, Real, Switch, Word, clean
from flower_aircomp.codes import Code, make_code
from flower_aircomp.compression.registry import COMPRESSIONS
from flower_aircomp.emulator.wire import host_of
from flower_aircomp.plugin.server.warning import warn
from flower_aircomp.transceivers.registry import TRANSCEIVERS
from flower_aircomp.uplink.settings import NO_CODE, WaySettings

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
    def foreign(cls, config: Mapping[str, Any]) -> dict[str, str]:
        """The keys that are an app's own although they have our names, each with a warning.

        An app may have had them before we did.
        """
        ours: dict[str, Callable[[Any], bool]] = {
            "transceiver": TRANSCEIVERS.names_one,
            "compression": COMPRESSIONS.names_one,
            "reply": lambda value: clean(str(value)) in ("model", "update"),
        }
        return {
            key: f"{key}={value!r} is none of flower-aircomp's, so it is taken for the app's own "
            f"setting. The channel is used with {key}={cls.model_fields[key].default}."
            for key, value in cls.given_in(config).items()
            if key in ours and not ours[key](value)
        }

    @classmethod
    def of_app(cls, config: Mapping[str, Any], **defaults: Any) -> Self:
        """The settings in an app's run config, on top of keywords."""
        foreign = cls.foreign(config)
        for message in foreign.values():
            warn(message)
        given = {
            k.replace("-", "_"): v for k, v in cls.given_in(config).items() if k not in foreign
        }
        return cls(**defaults | given)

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
