"""Many antennas in place of knowledge at the clients."""

from typing import Self

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.channel import Channel, Gains
from flower_aircomp.transceivers.transceiver import Design, Transceiver, Weights


class Blind(Transceiver):
    """Clients know nothing. The combiner is the sum of their gains, over the number of antennas.

    This is the receiver of Amiri et al. It takes the gains to have a mean power of 1.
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

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return Design(1, estimates.sum(axis=0) / estimates.shape[2])
