"""The settings of the way, each in its one clean form."""

import functools
import math
from dataclasses import replace
from typing import Any, Literal, TypeVar

from pydantic import Field, field_validator, model_validator

from flower_aircomp.base.specs import Integer, Options, Snr, Switch, clean, read_number
from flower_aircomp.channels import Channel
from flower_aircomp.channels.registry import make_channel
from flower_aircomp.codes import Code, make_code
from flower_aircomp.compression import Compression, make_compression
from flower_aircomp.transceivers import Transceiver, make_transceiver
from flower_aircomp.uplink.way import Way

NO_CODE = "none"
_STAGES = {"code": Code, "compression": Compression, "channel": Channel, "transceiver": Transceiver}
BYPASS = "*running_mean,*running_var,*moving_mean,*moving_variance"


class WaySettings(Options):
    """What decides the mean of given updates. See docs/settings.md."""

    code: str = "balanced"
    channel: str = "awgn"
    transceiver: str = "inversion"
    compression: str = "none"
    snr_db: Snr = 25.0
    bound: Literal["auto", "previous"] | float = "auto"
    seed: Integer = Field(0, ge=0, lt=2**63)
    diagnostics: Switch = False
    bypass: str = BYPASS

    @functools.cached_property
    def way(self) -> Way:
        """The stages that the specs name."""
        stages = (
            make_code(self.code),
            make_channel(self.channel),
            make_transceiver(self.transceiver),
        )
        return Way(make_compression(self.compression), *stages, self.snr_db, self.seed)

    @model_validator(mode="before")
    @classmethod
    def _check_pair(cls, given: dict[str, Any]) -> dict[str, Any]:
        """On the specs as typed: a clean one no longer shows an option that is at its default."""
        specs = given.get("channel", "awgn"), given.get("transceiver", "inversion")
        if all(isinstance(spec, str) for spec in specs):
            channel = make_channel(specs[0])
            Transceiver.for_channel(make_transceiver(specs[1]), channel)
        return given

    @field_validator("code")
    @classmethod
    def _check_code(cls, spec: str) -> str:
        return NO_CODE if clean(spec) == NO_CODE else make_code(spec).spec

    @field_validator("channel")
    @classmethod
    def _check_channel(cls, spec: str) -> str:
        return make_channel(spec).spec

    @field_validator("transceiver")
    @classmethod
    def _check_transceiver(cls, spec: str) -> str:
        return make_transceiver(spec).spec

    @field_validator("compression")
    @classmethod
    def _check_compression(cls, spec: str) -> str:
        return make_compression(spec).spec

    @field_validator("bound", mode="before")
    @classmethod
    def _check_bound(cls, value: Any) -> Any:
        value = read_number(value)
        if value in ("auto", "previous"):
            return value
        try:
            if 0 < float(value) < math.inf:
                return float(value)
        except (TypeError, ValueError):
            pass
        raise ValueError("it should be 'auto', 'previous' or a positive number")

    @field_validator("bypass", mode="before")
    @classmethod
    def _join_patterns(cls, value: Any) -> Any:
        patterns = value.split(",") if isinstance(value, str) else value
        if not isinstance(patterns, list | tuple):
            raise ValueError("it should be text: patterns of tensor names, with commas between")
        return ",".join(filter(None, (str(pattern).strip() for pattern in patterns)))


Settings = TypeVar("Settings", bound=WaySettings)


def way_of(kind: type[Settings], **given: Any) -> tuple[Way, Settings]:
    """Check keywords, among which a stage may be an object that no registry knows."""
    objects = {
        key: given.pop(key) for key in list(given) if isinstance(given[key], _STAGES.get(key, ()))
    }
    settings = kind(**given)
    (way := replace(settings.way, **objects)).check()
    return way, settings
