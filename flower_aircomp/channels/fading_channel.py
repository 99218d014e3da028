"""The base class of channels with subcarriers, antennas, path loss and imperfect estimates."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Integer
from flower_aircomp.channels.channel import Link
from flower_aircomp.channels.imperfect import ImperfectChannel


class FadingChannel(ImperfectChannel):
    """A `Channel` with subcarriers, antennas, path loss, and errors of estimate, phase and timing.

    A subclass writes `gains`, in the shape `self.shape`. From those gains g, each link is

        estimate = a g + CN(0, csi_error)
        gain     = a g exp(i phi) exp(-2 pi i n spacing tau)    on subcarrier n

    where a is the amplitude that the path loss leaves, phi the phase error and tau the delay.

    Parameters
    ----------
    subcarriers : int, default 1
        The number of OFDM subcarriers.
    antennas : int, default 1
        The number of antennas at the server. A client has one.
    path_loss_db : float, default 0
        Each client has a fixed loss, uniform between 0 and this many dB.
    csi_error : float, default 0
        The variance of each estimate's error. It is absolute, whatever the gains' scale, except in
        a cell, where it is relative to the client's mean power gain.
    phase_error_deg : float, default 0
        The standard deviation of phi in degrees. It is Gaussian, and new for each client and round.
    timing_error_ns : float, default 0
        The delay tau is uniform between 0 and this, and new for each client and round. It needs
        several subcarriers, and must lie in a cyclic prefix of a quarter of a symbol.
    spacing_khz : float, default 15
        The subcarriers' spacing. In a cell it may follow from the bandwidth.
    threshold, power : optional
        Options of the transceiver `inversion`, which the channel only passes on.

    Examples
    --------
    >>> class Flat(FadingChannel):
    ...     name = "flat"
    ...     def gains(self, rng, server_round, client):
    ...         return np.ones(self.shape)
    >>> link = Flat(subcarriers=3, antennas=2, csi_error=0.01).link(0, 1, 0)
    >>> link.gain.shape, bool((link.estimate == link.gain).any())
    ((3, 2), False)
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
        is_single_number = np.shape(gain) == () and self.shape == (1, 1)
        if np.shape(gain) != self.shape and not is_single_number:
            raise SettingError(
                f"The channel {self.name} gave gains of shape {np.shape(gain)}, but its "
                f"subcarriers and antennas are {self.shape}. Draw them in self.shape."
            )
        return super().impaired(gain, rng)
