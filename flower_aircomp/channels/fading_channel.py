"""The base of a fading channel that has what ours have."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Integer
from flower_aircomp.channels.channel import Link
from flower_aircomp.channels.impaired import Impaired


class FadingChannel(Impaired):
    """A `Channel` with the options `subcarriers`, `antennas`, `path-loss-db` and those of errors.

    Write `gains`, in the shape `self.shape`. The loss and the errors are applied to those.
    """

    subcarriers: Integer = Field(1, ge=1, le=limits.SUBCARRIERS)
    antennas: Integer = Field(1, ge=1, le=limits.ANTENNAS)

    @model_validator(mode="after")
    def _check_subcarriers(self) -> Self:
        if self.timing_error_ns and self.subcarriers == 1:
            raise ValueError("timing-error-ns turns the subcarriers' phases, so it needs several")
        return self

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of subcarriers and antennas."""
        return self.subcarriers, self.antennas

    def impaired(self, gain: Any, rng: np.random.Generator) -> Link:
        if np.shape(gain) != self.shape and (np.shape(gain), self.shape) != ((), (1, 1)):
            raise SettingError(
                f"The channel {self.name} gave gains of shape {np.shape(gain)}, but its "
                f"subcarriers and antennas are {self.shape}. Draw them in self.shape."
            )
        return super().impaired(gain, rng)
