"""The settings of the stages, each in its one clean form."""

import functools
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, field_validator, model_validator

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import (
    Built,
    Integer,
    Named,
    Options,
    Snr,
    Switch,
    clean,
    read_number,
)
from flower_aircomp.base.user_code.plugins import load_plugins
from flower_aircomp.channels import Channel
from flower_aircomp.channels.bandwidth import with_one_bandwidth
from flower_aircomp.channels.cell import NO_CELL, Cell, make_cell
from flower_aircomp.channels.registry import make_channel
from flower_aircomp.codes import Code, make_code
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.compression import Compression, make_compression
from flower_aircomp.formulas import noise_variance
from flower_aircomp.impairments.chain import NO_IMPAIRMENTS, Chain
from flower_aircomp.transceivers import Transceiver, make_transceiver
from flower_aircomp.transceivers.channel_options import with_channel_options
from flower_aircomp.uplink.combinations import Setup, refuse_combinations
from flower_aircomp.uplink.feedback import make_feedback
from flower_aircomp.uplink.groups import Grouping
from flower_aircomp.uplink.scaling import make_scaling
from flower_aircomp.uplink.scaling.plain import Scaling
from flower_aircomp.uplink.scaling.private import NO_PRIVACY, Gaussian, make_privacy
from flower_aircomp.uplink.sender.sender import Sender
from flower_aircomp.uplink.stages import Stages

PREFIXED_KEYS = ("plugins", "cell", "groups", "privacy", "difference-coding", "impairments")
"""In a run config these are ours only with the prefix, since apps had them before we did."""
BYPASS = "*running_mean,*running_var,*moving_mean,*moving_variance"
"""The default of `bypass`. Every value adds to `STATISTICS`, unless "none" is part of it."""
STATISTICS = (
    f"{BYPASS},*moving_mean:*,*moving_variance:*,*batch_stats[./]*,"
    "*BatchNorm*[./]mean,*BatchNorm*[./]var,*mean_ema[./]*,*var_ema[./]*"
)
"""The names of BatchNorm's running statistics in torch, Keras, Flax and Haiku."""
NO_BYPASS = "none"


class _Default(float):
    """A number that the user did not give."""


SNR_DB: float = _Default(25)
SNR_BESIDE_A_CELL = "The cell sets the SNR, so leave snr-db out. To change it, set cell.power-dbm."


def has_cell(cell: Any) -> bool:
    """Whether that setting, as it was given, names one."""
    return clean(str(cell or NO_CELL)) != NO_CELL


def _stage(kind: type[Named], make: Callable[[str], Named]) -> BeforeValidator:
    """A spec in its clean form, or an object, which no registry needs to know."""

    def check(value: Any) -> Any:
        if isinstance(value, kind):
            return value
        if not isinstance(value, str):
            hint = f", as in {value.__name__}()" if isinstance(value, type) else ""
            raise ValueError(f"it should be a spec or an object of {kind.__name__}{hint}")
        return NO_CODE if kind is Code and clean(value) == NO_CODE else make(value).spec

    return BeforeValidator(check)


def _impairments(given: Any) -> str | Chain:
    """Specs in their clean form, unless there is an object among them."""
    chain = Chain.of(given)
    entries = given if isinstance(given, list | tuple) else [given]
    return chain.spec if all(isinstance(entry, str | None) for entry in entries) else chain


def _built(stage: Any, make: Callable[[str], Built]) -> Built:
    return make(stage) if isinstance(stage, str) else stage


def _checked_cell(spec: str, given_channel: Any) -> str:
    """A cell's spec, which keeps a default bandwidth only where the channel follows it."""
    cell = make_cell(spec)
    channel = _built(given_channel, make_channel)
    if not (isinstance(cell, Cell) and isinstance(channel, Channel)):
        return spec
    with_one_bandwidth(cell, channel)
    if channel.spaced_subcarriers:
        return spec
    return type(cell)(**cell.model_dump(exclude_defaults=True)).spec


_AS_SPEC = PlainSerializer(str)


class RoundSettings(Options):
    """What decides the mean of given updates. See docs/settings.md."""

    code: Annotated[Any, _stage(Code, make_code), _AS_SPEC] = "balanced"
    channel: Annotated[Any, _stage(Channel, make_channel), _AS_SPEC] = "awgn"
    transceiver: Annotated[Any, _stage(Transceiver, make_transceiver), _AS_SPEC] = "inversion"
    compression: Annotated[Any, _stage(Compression, make_compression), _AS_SPEC] = "none"
    snr_db: Snr = 25.0
    bound: Literal["auto", "previous"] | float = "auto"
    seed: Integer = Field(0, ge=0, lt=2**63)
    diagnostics: Switch = False
    bypass: str = BYPASS
    error_feedback: Switch = False
    plugins: str = ""
    cell: Annotated[Any, _stage(Cell, make_cell), _AS_SPEC] = NO_CELL
    groups: Integer = Field(1, ge=1, le=limits.CLIENTS)
    privacy: Annotated[Any, _stage(Gaussian, make_privacy), _AS_SPEC] = NO_PRIVACY
    min_heard: Integer = Field(1, ge=1)
    difference_coding: Switch = False
    impairments: Annotated[Any, BeforeValidator(_impairments), _AS_SPEC] = NO_IMPAIRMENTS

    @property
    def has_channel(self) -> bool:
        """False with `code=none`, which goes around the round and has no stages."""
        return bool(self.code != NO_CODE)

    @functools.cached_property
    def bypass_patterns(self) -> str:
        """The patterns of the tensors that skip the channel, with commas between them."""
        given = self.bypass.split(",")
        if NO_BYPASS in given:
            return ",".join(pattern for pattern in given if pattern != NO_BYPASS)
        return f"{STATISTICS},{self.bypass}"

    @functools.cached_property
    def scaling(self) -> Scaling:
        """How values are brought into the code's range."""
        stages = self.stages
        privacy = _built(self.privacy, make_privacy)
        return make_scaling(
            stages.code,
            stages.compression,
            self.bound,
            privacy,
            self.diagnostics,
            self.difference_coding,
        )

    @functools.cached_property
    def grouping(self) -> Grouping:
        """How the clients are dealt to slots."""
        return Grouping(self.groups, self.seed)

    @functools.cached_property
    def sender(self) -> Sender:
        """What each client does with its update."""
        return Sender(
            self.stages.code,
            self.stages.compression,
            self.scaling,
            make_feedback(
                self.stages.code,
                self.stages.compression,
                self.error_feedback,
                self.difference_coding,
            ),
            self.seed,
            reports_norm=self.stages.needs_norms,
            keeps_fresh=self.diagnostics,
            impairments=self.stages.impairments.at_clients,
            noise=noise_variance(self.stages.snr_db),
        )

    @functools.cached_property
    def stages(self) -> Stages:
        """The stages that the specs name."""
        channel = _built(self.channel, make_channel)
        transceiver = _built(self.transceiver, make_transceiver)
        stages = Stages(
            _built(self.compression, make_compression),
            _built(self.code, make_code),
            channel,
            with_channel_options(transceiver, channel),
            self.snr_db,
            self.seed,
            impairments=Chain.of(self.impairments),
        )
        cell = _built(self.cell, make_cell)
        return stages.in_cell(cell) if isinstance(cell, Cell) else stages

    @property
    def carries(self) -> bool:
        """Whether clients hold values from one round to the next."""
        return self.has_channel and self.sender.carries

    def check_use(self, **use: Any) -> None:
        """Refuse what cannot be combined, given these further fields of a `Setup`."""
        if self.has_channel:
            is_private = self.scaling.secret
            privacy = _built(self.privacy, make_privacy) if is_private else None
            setup = Setup(
                self.stages,
                self.bound,
                privacy,
                self.groups,
                self.min_heard,
                self.error_feedback,
                self.difference_coding,
                **use,
            )
            refuse_combinations(setup)

    @model_validator(mode="before")
    @classmethod
    def _prepare(cls, given: dict[str, Any]) -> dict[str, Any]:
        if "plugins" in given:
            given = given | {"plugins": ",".join(map(str, load_plugins(given["plugins"])))}
        if has_cell(given.get("cell")) and given.get("snr_db", SNR_DB) is not SNR_DB:
            raise SettingError(SNR_BESIDE_A_CELL)
        # On the specs as typed: a clean one no longer shows an option that is at its default.
        specs = given.get("channel", "awgn"), given.get("transceiver", "inversion")
        if all(isinstance(spec, str) for spec in specs):
            with_channel_options(make_transceiver(specs[1]), make_channel(specs[0]))
        if has_cell(given.get("cell")) and isinstance(given["cell"], str):
            given = given | {"cell": _checked_cell(given["cell"], specs[0])}
        return given

    @model_validator(mode="after")
    def _check_stages(self) -> Self:
        self.check_use()
        return self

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
        stripped = (str(pattern).strip() for pattern in patterns)
        cleaned = (NO_BYPASS if clean(pattern) == NO_BYPASS else pattern for pattern in stripped)
        return ",".join(filter(None, cleaned)) or NO_BYPASS
