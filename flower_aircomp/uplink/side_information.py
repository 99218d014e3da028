"""What clients report beside their signals, and what that would cost on the channel."""

import math

from flower_aircomp.codes.families.vote import Vote
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout

_BITS_A_NUMBER = 32


def bits_of_a_client(settings: RoundSettings, layout: Layout) -> int:
    """Return the bits that one client reports in one round: its ranges, and its norm."""
    stages = settings.stages
    ranges = len(sent_starts(stages.compression, layout.starts)) - 1
    if settings.normalize == "model":
        ranges = min(ranges, 1)
    if settings.mechanism or not isinstance(settings.bound, str) or isinstance(stages.code, Vote):
        ranges = 0
    return _BITS_A_NUMBER * (ranges + stages.needs_norms)


def uses_for(settings: RoundSettings, clients: int, bits: int) -> int:
    """Return the real channel uses in which the clients send so many bits in all.

    They send at the channel's sum capacity. It is 0 unless side information is charged.
    """
    if not (settings.charge_side_information and bits):
        return 0
    stages = settings.stages
    snr = 10 ** (stages.snr_db / 10)
    capacity = math.log1p(clients * stages.antennas * snr) / math.log(4)
    return math.ceil(bits / capacity)
