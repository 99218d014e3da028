"""Channels. These names are what the author of a new one needs; see docs/channels.md."""

from flower_aircomp.channels.channel import Channel, Link
from flower_aircomp.channels.contract import check_channel
from flower_aircomp.channels.registry import make_channel

__all__ = ["Channel", "Link", "check_channel", "make_channel"]
