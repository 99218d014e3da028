"""Transceivers. These names are what the author of a new one needs; see docs/own-scheme.md."""

from flower_aircomp.transceivers.contract import check_transceiver
from flower_aircomp.transceivers.registry import make_transceiver
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver

__all__ = ["Design", "RoundInfo", "Transceiver", "check_transceiver", "make_transceiver"]
