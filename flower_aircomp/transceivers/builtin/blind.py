"""Many antennas in place of knowledge at the clients."""

from dataclasses import replace
from typing import Self

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.channel import Channel, Gains
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver, Weights


class Blind(Transceiver):
    """Clients know nothing. The combiner is the sum of their gains, over the number of antennas.

    This is the receiver of Amiri et al. It divides by the clients' mean power gain.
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
        return super().for_channel(channel)

    def decide(self, info: RoundInfo) -> Design:
        design = super().decide(info)
        return replace(design, combiner=design.combiner / (info.mean_gains.mean() or 1))

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return Design(1, estimates.sum(axis=0) / estimates.shape[2])
