"""The settings of the Flower plugin: those of a round, and those that only Flower needs."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from flower_aircomp.base.addresses import host_of
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Integer, Named, Real, Word
from flower_aircomp.codes import make_code
from flower_aircomp.compression import make_compression
from flower_aircomp.config.declaring import setting
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.impairments import make_impairment
from flower_aircomp.impairments.chain import Chain

Seconds = Annotated[Real, Field(gt=0, le=1e6)]
_OF_THE_DEPLOYMENT: dict[str, Any] = {
    "needs_prefix": False,
    "needs_channel": False,
    "must_match": False,
    "in_template": False,
}


class AirSettings(RoundSettings):
    """The keywords of `AirCompStrategy`. `run_config.py` finds them in a run config."""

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
        3, "so many rounds in a row lost to faults end the run", ge=1, **_OF_THE_DEPLOYMENT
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


def _check_that_clients_build(stage: Named, make: Callable[[str], Named], key: str) -> None:
    if make(stage.spec) != stage:
        raise SettingError(
            f"Clients build their {key} from its spec, and '{stage.spec}' builds another one "
            f"than this {type(stage).__name__}. Give it a name of its own, and name its file in "
            "the run config's aircomp-plugins."
        )
