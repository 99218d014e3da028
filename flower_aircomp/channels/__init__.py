"""Channels. These names are what the author of a new one needs; see docs/own-scheme.md."""

from flower_aircomp.channels.channel import Channel, Link
from flower_aircomp.channels.contract import check_channel
from flower_aircomp.channels.fading_channel import FadingChannel
from flower_aircomp.channels.registry import make_channel

__all__ = ["Channel", "FadingChannel", "Link", "check_channel", "make_channel"]
