"""The stages that an update passes."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Literal

from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.channels.bandwidth import bandwidth_warnings, with_one_bandwidth
from flower_aircomp.channels.cell import Cell
from flower_aircomp.channels.channel import Channel, draw_links
from flower_aircomp.channels.placed import Placed
from flower_aircomp.codes import Code
from flower_aircomp.compression import Compression
from flower_aircomp.impairments.chain import Chain
from flower_aircomp.transceivers.transceiver import Transceiver

Bound = Literal["auto", "previous"] | float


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
    cell_warnings: tuple[RunWarning, ...] = ()
    impairments: Chain = field(default_factory=Chain)

    def in_cell(self, cell: Cell) -> "Stages":
        """The same stages, with the clients in a cell."""
        warnings = bandwidth_warnings(cell, self.channel)
        cell, unplaced = with_one_bandwidth(cell, self.channel)
        channel = Placed(channel=unplaced, cell=cell, seed=self.seed)
        return replace(
            self, channel=channel, snr_db=channel.snr_db, cell=cell, cell_warnings=warnings
        )

    def notes(self, clients: int) -> list[str]:
        """How the radio was understood, for a run of so many clients to print."""
        return self.channel.notes_for(self.seed, clients)

    @functools.cached_property
    def fitted_transceiver(self) -> Transceiver:
        """The transceiver as it works on this channel."""
        return self.transceiver.for_channel(self.channel)

    @property
    def needs_norms(self) -> bool:
        """Whether the clients report their norms before the transceiver decides."""
        transceiver = self.transceiver
        return transceiver.needs_norms or (transceiver.needs_powers and self.code.proportional)

    @property
    def shares(self) -> bool:
        """Whether a stage sends arrays to the clients."""
        return self.code.shares or self.compression.shares

    @property
    def antennas(self) -> int:
        """How many the server has."""
        gains, _ = draw_links(self.channel, 0, 1, [])
        return int(gains.shape[2])

    @property
    def has_theory(self) -> bool:
        """Whether the stages claim that a code's formulas hold, at each round's effective SNR."""
        is_plain = self.channel.perfect and not self.impairments.spoils_the_uplink
        return is_plain and self.transceiver.acts_as_awgn

    @property
    def effective_snr_db(self) -> float | None:
        """The SNR at the decoder, if it is known before any gain is drawn."""
        amplitude = self.fitted_transceiver.fixed_amplitude
        return None if amplitude is None else self.snr_db + 20 * math.log10(amplitude)
