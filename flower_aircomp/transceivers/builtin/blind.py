"""Many antennas in place of knowledge at the clients."""

from dataclasses import replace
from typing import Self

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.channel import Channel, Gains
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver, Weights


class Blind(Transceiver):
    """Clients send without knowing their gains, and many antennas at the server align them.

    This is the receiver of Amiri et al. Every precoder is 1, and the combiner is

        m = (sum of the clients' estimates) / (antennas * their mean power gain)

    Each client's gain m^H h tends to 1 as the antennas grow, if all have the same mean power gain.
    It needs fading with no line of sight, and has no options.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> gains = np.exp(2j * np.pi * rng.random((3, 1, 4096)))
    >>> combiner = Blind().design(gains, np.ones(3), 0.01).combiner
    >>> (gains * combiner.conj()).sum(axis=2).real.round(1).tolist()
    [[1.0], [1.0], [1.0]]
    """

    name = "blind"

    @property
    def informs_clients(self) -> bool:
        return False

    def for_channel(self, channel: Channel) -> Self:
        if channel.uniform_phase is False:
            raise SettingError(
                f"transceiver=blind tells the clients apart by their independent phases, and under "
                f"channel={channel} they share a line of sight. Use channel=rayleigh:antennas=64."
            )
        return self

    def decide(self, info: RoundInfo) -> Design:
        design = super().decide(info)
        return replace(design, combiner=design.combiner / (info.mean_gains.mean() or 1))

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return Design(1, estimates.sum(axis=0) / estimates.shape[2])
