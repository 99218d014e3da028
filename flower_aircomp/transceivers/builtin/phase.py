"""Phase correction with no power control."""

from typing import Self

import numpy as np

from flower_aircomp.channels.channel import Channel
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.statistical import Statistical
from flower_aircomp.transceivers.transceiver import Design


class Phase(Statistical):
    """Clients correct their phase alone, and the server divides by the mean amplitude.

    This is the rule of Sery and Cohen. Every client sends at full power:

        b = conj(h) / |h|,    amplitude = E|h|

    So a client counts with |h| / E|h|, which is 1 on average over the fading. Where the path losses
    differ, E|h| is the clients' weighted mean, and the near ones count for more. It needs one
    antenna and a code such as `analog` or `onebit`, and has no options.

    Examples
    --------
    >>> info = RoundInfo(np.arange(1), np.array([[[3j]]]), np.ones(1), noise=0.01)
    >>> design = Phase().decide(info)
    >>> design.precoders.imag.tolist(), round(design.amplitude, 4)
    ([[-1.0]], 0.8862)
    """

    name = "phase"

    @property
    def equalizes(self) -> bool:
        return False

    def for_channel(self, channel: Channel) -> Self:
        return self.with_law_of(channel)

    def decide(self, info: RoundInfo) -> Design:
        precoders = np.exp(-1j * np.angle(info.whole()[:, :, 0]))
        root_of_mean_power = np.average(np.sqrt(info.mean_gains), weights=info.weights)
        amplitude = self.law.mean_of(np.sqrt(self.law.powers)) * root_of_mean_power
        return Design(precoders, amplitude=float(amplitude) or 1.0)
