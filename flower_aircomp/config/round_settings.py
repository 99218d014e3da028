"""The settings of a round, which every entry takes."""

import functools
from typing import Annotated, Any, Self

from pydantic import field_validator, model_validator

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Integer, Snr, Switch, clean, with_options
from flower_aircomp.base.user_code.plugins import load_plugins
from flower_aircomp.channels import Channel
from flower_aircomp.channels.bandwidth import with_one_bandwidth
from flower_aircomp.channels.cell import Cell
from flower_aircomp.channels.cell_registry import NO_CELL, make_cell
from flower_aircomp.channels.registry import make_channel
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.config.combinations import Setup, refuse_combinations
from flower_aircomp.config.declaring import AS_SPEC, built, component, setting
from flower_aircomp.config.definitions import definition_of, read_schemes, scheme_name
from flower_aircomp.config.stages import Stages
from flower_aircomp.schemes.registry import NO_SCHEME, SCHEMES
from flower_aircomp.transceivers import Transceiver, make_transceiver
from flower_aircomp.transceivers.channel_options import with_channel_options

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


class Preset(str):
    """A keyword's default in a signature. A scheme overrides it, as it does not a given value."""

    __slots__ = ()


SNR_DB: float = _Default(25)
SNR_BESIDE_A_CELL = "The cell sets the SNR, so leave snr-db out. To change it, set cell.power-dbm."


def has_cell(cell: Any) -> bool:
    """Whether that setting, as it was given, names one."""
    return clean(str(cell or NO_CELL)) != NO_CELL


def _checked_cell(spec: str, given_channel: Any) -> str:
    """A cell's spec, which keeps a default bandwidth only where the channel follows it."""
    cell = make_cell(spec)
    channel = built(given_channel, make_channel)
    if not (isinstance(cell, Cell) and isinstance(channel, Channel)):
        return spec
    with_one_bandwidth(cell, channel)
    if channel.spaced_subcarriers:
        return spec
    return type(cell)(**cell.model_dump(exclude_defaults=True)).spec


class RoundSettings(ClientSettings):
    """What decides the mean of given updates: the clients' settings, and the server's."""

    scheme: str = setting(
        NO_SCHEME,
        "a [published scheme](schemes.md) by name, or one of your own. It stands for several of "
        "these settings",
        needs_channel=False,
    )
    channel: Annotated[Any, component(Channel, make_channel), AS_SPEC] = setting(
        "awgn", "the [channel model](channels.md)", needs_prefix=False
    )
    snr_db: Snr = setting(
        25.0,
        "each client's transmit power over the noise power, P_X/P_N, in one real channel use, with "
        "P_X = 1. `inf` turns the noise off",
        needs_prefix=False,
    )
    cell: Annotated[Any, component(Cell, make_cell), AS_SPEC] = setting(
        NO_CELL, "a [cell](cell.md) in metres and dBm, which sets the SNR"
    )
    transceiver: Annotated[Any, component(Transceiver, make_transceiver), AS_SPEC] = setting(
        "inversion",
        "device selection, power control and beamforming: a "
        "[transceiver](channels.md#transceivers)",
        of_scheme=True,
        needs_prefix=False,
    )
    groups: Integer = setting(
        1,
        "the number of sums in a round, for a "
        "[robust strategy](privacy.md#robust-strategies-over-groups)",
        ge=1,
        le=limits.CLIENTS,
    )
    min_heard: Integer = setting(
        1,
        "a round is skipped if fewer clients than this transmit. With `code=none`, it applies only "
        "to `AirComp`",
        needs_prefix=False,
        needs_channel=False,
        must_match=False,
        ge=1,
    )
    charge_side_information: Switch = setting(
        False,
        "whether the normalization factors and norms that clients report count as [channel "
        "uses](experiments.md#budgets)",
        in_template=False,
    )
    bypass: str = setting(
        BYPASS,
        "patterns of the names of tensors that skip the channel, such as `head*`. BatchNorm's "
        "running statistics always do, by the names that torch, Keras, Flax and Haiku give them, "
        "since noise could make a variance negative. With `none` among the patterns, or with no "
        "pattern at all, they cross the channel too",
        needs_prefix=False,
        describes_app=True,
        in_template=False,
    )
    plugins: str = setting(
        "",
        "Python files with [components of your own](own-scheme.md), separated by commas",
        needs_channel=False,
        must_match=False,
        describes_app=True,
    )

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
    def stages(self) -> Stages:
        """The components that the specs name."""
        channel = built(self.channel, make_channel)
        transceiver = built(self.transceiver, make_transceiver)
        stages = Stages(
            self.chosen_compression,
            self.chosen_code,
            channel,
            with_channel_options(transceiver, channel),
            self.snr_db,
            self.seed,
            impairments=self.chosen_impairments,
        )
        cell = built(self.cell, make_cell)
        return stages.in_cell(cell) if isinstance(cell, Cell) else stages

    @property
    def carries(self) -> bool:
        """Whether clients hold values from one round to the next."""
        if not self.has_channel:
            return False
        return self.error_feedback or self.difference_coding or self.chosen_compression.carries

    def check_use(self, **use: Any) -> None:
        """Refuse what cannot be combined, given these further fields of a `Setup`."""
        if self.has_channel:
            refuse_combinations(Setup(self, self.stages, **use))

    @model_validator(mode="before")
    @classmethod
    def _prepare(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = cls.with_scheme(given)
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

    @classmethod
    def with_scheme(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Return the keywords on top of those of their scheme. `schemes` are the user's own."""
        given = {key: value for key, value in given.items() if not isinstance(value, Preset)}
        own = read_schemes(given.pop("schemes", None))
        if "scheme" not in given:
            return given
        name = scheme_name(given["scheme"])
        keywords: dict[str, Any] = {}
        for key, value in sorted(definition_of(name, own).items()):
            setting_key, _, option = key.partition(".")
            field = setting_key.replace("-", "_")
            if field not in cls.model_fields:
                raise SettingError(f"The scheme {name} sets {key}, which is no setting here.")
            if option:
                value = with_options(keywords.get(field, cls.default_of(field)), {key: value})
            keywords[field] = value
        return keywords | given | {"scheme": name}

    @model_validator(mode="after")
    def _check_stages(self) -> Self:
        try:
            self.check_use()
        except SettingError as error:
            if self.scheme == NO_SCHEME:
                raise
            raise SettingError(
                f"scheme={self.scheme} cannot run with these settings. {error}"
            ) from None
        if self.scheme in SCHEMES and self.has_channel:
            objection = SCHEMES[self.scheme].objection(self.stages.channel)
            if objection:
                raise SettingError(
                    f"scheme={self.scheme} cannot use channel={self.channel}. {objection}"
                )
        return self

    @field_validator("bypass", mode="before")
    @classmethod
    def _join_patterns(cls, value: Any) -> Any:
        patterns = value.split(",") if isinstance(value, str) else value
        if not isinstance(patterns, list | tuple):
            raise ValueError("it should be text: patterns of tensor names, with commas between")
        stripped = (str(pattern).strip() for pattern in patterns)
        cleaned = (NO_BYPASS if clean(pattern) == NO_BYPASS else pattern for pattern in stripped)
        return ",".join(filter(None, cleaned)) or NO_BYPASS
