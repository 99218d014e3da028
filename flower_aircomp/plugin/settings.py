"""The plugin's settings."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from flower_aircomp.base.specs import Integer, Options, Real, Snr, Word, clean, read_number
from flower_aircomp.channels.models import make_channel
from flower_aircomp.codes import make_code
from flower_aircomp.emulator.wire import host_of

NO_CODE = "none"

Switch = Annotated[bool, Word]
Seconds = Annotated[Real, Field(gt=0, le=1e6)]


class AirSettings(Options):
    """The keywords of `AirCompStrategy`, each in its one clean form. See docs/settings.md."""

    code: str = "balanced"
    channel: str = "awgn"
    snr_db: Snr = 25.0
    bound: Literal["auto", "previous"] | float = "auto"
    seed: Integer = Field(0, ge=0, lt=2**63)
    diagnostics: Switch = False
    error_feedback: Switch = False
    bypass: str = "*running_mean,*running_var,*moving_mean,*moving_variance"
    emulator: str = ""
    min_heard: Integer = Field(1, ge=1)
    max_skipped: Integer = Field(3, ge=1)
    connect_timeout: Seconds = 120.0
    train_timeout: Seconds = 3600.0
    transmit_timeout: Seconds = 300.0

    @field_validator("code")
    @classmethod
    def _check_code(cls, spec: str) -> str:
        return NO_CODE if clean(spec) == NO_CODE else make_code(spec).spec

    @field_validator("channel")
    @classmethod
    def _check_channel(cls, spec: str) -> str:
        channel = make_channel(spec)
        channel.effective_snr_db(0)  # refuses a threshold that nobody would pass
        return channel.spec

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

    @field_validator("emulator")
    @classmethod
    def _check_address(cls, address: str) -> str:
        if address := address.strip():
            host_of(address)
        return address
