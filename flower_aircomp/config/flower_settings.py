"""The settings of the Flower plugin: those of a round, and those that only Flower needs."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from flower_aircomp.base.addresses import host_of
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Integer, Named, Real, Word, clean
from flower_aircomp.codes import make_code
from flower_aircomp.compression import make_compression
from flower_aircomp.config.budget import NO_LIMIT, Budget
from flower_aircomp.config.declaring import setting
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.impairments import make_impairment
from flower_aircomp.impairments.chain import Chain


def _read_limit(given: Any) -> float | str:
    text = clean(str(given))
    if text in (NO_LIMIT, "inf"):
        return NO_LIMIT
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise ValueError(f"it should be a number above 0, or {NO_LIMIT}")


Seconds = Annotated[Real, Field(gt=0, le=1e6)]
Limit = Annotated[float | str, BeforeValidator(_read_limit)]
_OF_THE_DEPLOYMENT: dict[str, Any] = {
    "needs_prefix": False,
    "needs_channel": False,
    "must_match": False,
    "in_template": False,
}


class AirSettings(RoundSettings):
    """The keywords of `AirCompStrategy`. `run_config.py` finds them in a run config."""

    max_channel_uses: Limit = setting(
        NO_LIMIT,
        "a [budget](experiments.md#budgets) of real channel uses. The run ends before the round "
        "that would exceed it",
        in_template=False,
    )
    max_energy: Limit = setting(
        NO_LIMIT,
        "a budget for `aircomp-energy`. The run ends after the round that spends it",
        in_template=False,
    )
    reply: Annotated[Literal["model", "update"], Word] = setting(
        "model",
        "`model` if a client replies with its trained model, or `update` if it replies with a "
        "difference or a gradient. If it is not set, replies count as models, and a run whose "
        "replies look like gradients is refused in its first or second round",
        needs_prefix=False,
        describes_app=True,
        in_template=False,
    )
    emulator: str = setting(
        "",
        "`host:port` of a running emulator. Without it, `AIRCOMP_EMULATOR` is used, or else one is "
        "started on loopback",
        **_OF_THE_DEPLOYMENT,
    )
    max_skipped: Integer = setting(
        3,
        "the run ends when so many rounds in a row are lost to faults",
        ge=1,
        **_OF_THE_DEPLOYMENT,
    )
    connect_timeout: Seconds = setting(
        120.0,
        "seconds to wait for clients to connect, and for a lost emulator to return",
        describes_app=True,
        **_OF_THE_DEPLOYMENT,
    )
    train_timeout: Seconds = setting(
        3600.0,
        "seconds to wait for training. A `timeout` passed to `start` overrides it",
        describes_app=True,
        **_OF_THE_DEPLOYMENT,
    )
    transmit_timeout: Seconds = setting(
        300.0, "seconds to wait for the transmissions", **_OF_THE_DEPLOYMENT
    )

    @property
    def names_a_channel(self) -> bool:
        """Whether a channel is known to be used. With no setting given, an app may use none."""
        return self.has_channel and bool(self.model_fields_set)

    @property
    def gain_files(self) -> list[Path]:
        """The files that the server reads for the channel."""
        return self.stages.channel.files if self.has_channel else []

    def budget(self) -> Budget:
        """Return the budget of a run that has spent nothing yet."""
        return Budget.of(self.max_channel_uses, self.max_energy)

    def check_clients(self, clients: int, sampled: int | None) -> None:
        """Refuse what cannot serve so many clients, of which a round has `sampled`, if known."""
        if self.has_channel:
            self.stages.channel.check_clients(clients)
            if sampled:
                self.stages.code.check_clients(-(-sampled // self.groups))
        self.check_use(clients=sampled or clients)

    @model_validator(mode="after")
    def _check_budget(self) -> Self:
        if self.max_energy != NO_LIMIT:
            self.check_use(limits_energy=True)
        return self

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


def _check_that_clients_build(stage: Named, make: Callable[[str], Named], key: str) -> None:
    if make(stage.spec) != stage:
        raise SettingError(
            f"Clients build their {key} from its spec, and '{stage.spec}' builds another one "
            f"than this {type(stage).__name__}. Give it a name of its own, and name its file in "
            "the run config's aircomp-plugins."
        )
