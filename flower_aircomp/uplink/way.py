"""The stages that an update passes."""

import functools
import math
from dataclasses import dataclass

from flower_aircomp.channels.channel import Channel
from flower_aircomp.codes import Code
from flower_aircomp.compression import Compression
from flower_aircomp.transceivers.transceiver import Transceiver


@dataclass(frozen=True)
class Way:
    """One member of each stage, the noise, and the seed of every random draw."""

    compression: Compression
    code: Code
    channel: Channel
    transceiver: Transceiver
    snr_db: float
    seed: int

    def check(self) -> None:
        """Refuse stages that cannot work together."""
        self.compression.check_code(self.code)
        self.radios.design([], self.channel)

    @functools.cached_property
    def radios(self) -> Transceiver:
        """The transceiver, with the options that the channel's spec gives it."""
        return self.transceiver.for_channel(self.channel)

    def snr_at(self, amplitude: float) -> float:
        """The SNR in dB once the receiver has undone this amplitude."""
        return self.snr_db + 20 * math.log10(amplitude)

    @property
    def effective_snr_db(self) -> float:
        """The SNR at the decoder, as far as it is known before any gain is drawn."""
        return self.snr_at(self.radios.design([], self.channel).amplitude)
