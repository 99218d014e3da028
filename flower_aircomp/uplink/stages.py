"""The stages that an update passes."""

import functools
import math
from dataclasses import dataclass, replace

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.cell import Cell
from flower_aircomp.channels.channel import Channel
from flower_aircomp.channels.placed import Placed
from flower_aircomp.codes import Code
from flower_aircomp.compression import Compression
from flower_aircomp.transceivers.transceiver import Transceiver


@dataclass(frozen=True)
class Stages:
    """One member of each stage, the noise, and the seed of every random draw."""

    compression: Compression
    code: Code
    channel: Channel
    transceiver: Transceiver
    snr_db: float
    seed: int
    cell: Cell | None = None
    """If there is one, it is in `channel` and `snr_db` already."""

    def in_cell(self, cell: Cell) -> "Stages":
        """The same stages, with the clients in a cell."""
        channel = Placed(channel=self.channel, cell=cell, seed=self.seed)
        return replace(self, channel=channel, snr_db=channel.snr_db, cell=cell)

    def check(self) -> None:
        """Refuse stages that cannot work together, with a pair that would."""
        code, radios = self.code, self.radios
        self.compression.check_code(code)
        if code.needs_equal_gains and not radios.equalizes:
            raise SettingError(
                f"code={code} cannot decode a sum in which some clients are weaker or missing, as "
                f"under transceiver={self.transceiver}. Use code=analog, or transceiver=inversion."
            )
        if radios.needs_analog and not code.proportional:
            raise SettingError(
                f"transceiver={self.transceiver} needs a quiet update to give a quiet signal, and "
                f"code={code} is as loud for any. Use code=analog, or leave weighted out."
            )
        if code.coherent and not radios.knows_gains and self.channel.uniform_phase:
            raise SettingError(
                f"code={code} needs the signals in phase, and with transceiver={self.transceiver} "
                f"nobody knows the phases of channel={self.channel}. Use code=fsk or code=onoff, "
                "or transceiver=inversion."
            )

    def notes(self, clients: int) -> list[str]:
        """How the radio was understood, for a run of so many clients to print."""
        return self.channel.notes_for(self.seed, clients)

    @functools.cached_property
    def radios(self) -> Transceiver:
        """The transceiver, with the options that the channel's spec gives it."""
        return self.transceiver.for_channel(self.channel)

    @property
    def has_theory(self) -> bool:
        """Whether a code's formulas hold, at each round's effective SNR."""
        return self.channel.perfect and self.transceiver.acts_as_awgn

    @property
    def effective_snr_db(self) -> float | None:
        """The SNR at the decoder, if it is known before any gain is drawn."""
        amplitude = self.radios.fixed_amplitude
        return None if amplitude is None else self.snr_db + 20 * math.log10(amplitude)
