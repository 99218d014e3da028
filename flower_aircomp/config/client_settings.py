"""The settings that a client needs. The server sends them with each request."""

import functools
import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, field_validator

from flower_aircomp.base.specs import Integer, Options, Switch, Word, read_number
from flower_aircomp.codes import Code, make_code
from flower_aircomp.compression import Compression, make_compression
from flower_aircomp.config.declaring import AS_SPEC, built, component, setting
from flower_aircomp.config.privacy import NO_PRIVACY, Gaussian, make_privacy
from flower_aircomp.config.stages import Bound
from flower_aircomp.impairments.chain import NO_IMPAIRMENTS, Chain


def _impairments(given: Any) -> str | Chain:
    """Return the specs in their clean form, unless there is an object among them."""
    chain = Chain.of(given)
    entries = given if isinstance(given, list | tuple) else [given]
    return chain.spec if all(isinstance(entry, str | None) for entry in entries) else chain


class ClientSettings(Options):
    """What decides how a client turns its update into a signal."""

    code: Annotated[Any, component(Code, make_code), AS_SPEC] = setting(
        "balanced",
        "the [modulation and coding](codes.md). `none` is stock Flower with no channel",
        needs_prefix=False,
        needs_channel=False,
        of_scheme=True,
    )
    compression: Annotated[Any, component(Compression, make_compression), AS_SPEC] = setting(
        "none", "a [compression](compression.md)", needs_prefix=False, of_scheme=True
    )
    bound: Bound = setting(
        "auto",
        "the normalization factor of the updates: `auto`, `previous` or a number; see "
        "[Bounds](#bounds)",
        of_scheme=True,
        needs_prefix=False,
    )
    normalize: Annotated[Literal["tensor", "model"], Word] = setting(
        "tensor",
        "whether each `tensor` has a normalization factor of its own, or the whole `model` has "
        "one, as in most papers. With `tensor`, a tensor of small values gets far less noise",
        of_scheme=True,
        in_apps=False,
    )
    error_feedback: Switch = setting(
        False,
        "a client adds what it could not send to its next update; see "
        "[Channels](channels.md#error-feedback)",
        of_scheme=True,
        needs_prefix=False,
    )
    difference_coding: Switch = setting(
        False,
        "each client sends [the change](difference-coding.md) from what the server already has of "
        "it",
        of_scheme=True,
    )
    privacy: Annotated[Any, component(Gaussian, make_privacy), AS_SPEC] = setting(
        NO_PRIVACY, "[differential privacy](privacy.md) from the channel's noise"
    )
    impairments: Annotated[Any, BeforeValidator(_impairments), AS_SPEC] = setting(
        NO_IMPAIRMENTS,
        "[distortions by the hardware, by interference or on the downlink](impairments.md), joined "
        "by `+`",
    )
    seed: Integer = setting(
        0,
        "fixes the rounding, dithers, gains and noise. In the reference app it also fixes the data "
        "split, the first model, the batches and the sampling",
        needs_prefix=False,
        needs_channel=False,
        must_match=False,
        describes_app=True,
        ge=0,
        lt=2**63,
    )
    diagnostics: Switch = setting(
        False,
        "also fetch the ideal sum and the exact mean, to "
        "[measure errors](run-folder.md#the-total-error). The model never depends on it",
        needs_prefix=False,
        must_match=False,
    )

    @functools.cached_property
    def chosen_code(self) -> Code:
        """The object of the setting `code`."""
        code: Code = built(self.code, make_code)
        return code

    @functools.cached_property
    def chosen_compression(self) -> Compression:
        """The object of the setting `compression`."""
        compression: Compression = built(self.compression, make_compression)
        return compression

    @functools.cached_property
    def chosen_impairments(self) -> Chain:
        """The objects of the setting `impairments`."""
        return Chain.of(self.impairments)

    @functools.cached_property
    def mechanism(self) -> Gaussian | None:
        """The object of the setting `privacy`, or None if it is off."""
        mechanism = built(self.privacy, make_privacy)
        return mechanism if isinstance(mechanism, Gaussian) else None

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
