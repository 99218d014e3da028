"""A cell and an OFDM channel have one bandwidth: the subcarriers times their spacing."""

import math

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.radio import BandwidthFromSubcarriers, UnusedSpacing
from flower_aircomp.channels.cell import Cell
from flower_aircomp.channels.channel import Channel
from flower_aircomp.channels.imperfect import ImperfectChannel


def with_one_bandwidth(cell: Cell, channel: Channel) -> tuple[Cell, Channel]:
    """Where spacing matters, derive whichever of `bandwidth-khz` and `spacing-khz` is not given."""
    count = channel.spaced_subcarriers
    if not (count and isinstance(channel, ImperfectChannel)):
        return cell, channel
    bandwidth_khz = count * channel.spacing_khz
    if "bandwidth_khz" not in cell.model_fields_set:
        return cell.model_copy(update={"bandwidth_khz": bandwidth_khz}), channel
    if "spacing_khz" not in channel.model_fields_set:
        options = channel.model_dump(exclude_unset=True)
        return cell, type(channel)(**options, spacing_khz=cell.bandwidth_khz / count)
    if not math.isclose(cell.bandwidth_khz, bandwidth_khz, rel_tol=1e-3):
        raise SettingError(
            f"The cell has bandwidth-khz={cell.bandwidth_khz:g}, but the channel's {count} "
            f"subcarriers with spacing-khz={channel.spacing_khz:g} take {bandwidth_khz:g} kHz. "
            "Give one of the two, and the other follows."
        )
    return cell, channel


def bandwidth_warnings(cell: Cell, channel: Channel) -> tuple[RunWarning, ...]:
    """Warn where two channels in the same cell would differ in bandwidth, and so in SNR."""
    if not isinstance(channel, ImperfectChannel):
        return ()
    count = channel.spaced_subcarriers
    has_spacing = channel.spacing_khz != ImperfectChannel.model_fields["spacing_khz"].default
    if has_spacing and not count:
        return (UnusedSpacing(str(channel), cell.bandwidth_khz),)
    is_given = "bandwidth_khz" in cell.model_fields_set or "spacing_khz" in channel.model_fields_set
    if count and not is_given:
        return (BandwidthFromSubcarriers(count * channel.spacing_khz, count, cell.bandwidth_khz),)
    return ()
