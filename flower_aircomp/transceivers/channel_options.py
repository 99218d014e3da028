"""The transceiver's options `threshold` and `power`, which a channel's spec may hold too."""

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.channel import Channel
from flower_aircomp.channels.imperfect import ImperfectChannel
from flower_aircomp.transceivers.transceiver import Transceiver

_MOVED = {"threshold", "power"}


def with_channel_options(transceiver: Transceiver, channel: Channel) -> Transceiver:
    """Return the transceiver with those of its options that were given to the channel."""
    if not isinstance(channel, ImperfectChannel):
        return transceiver
    moved = channel.model_dump(include=_MOVED, exclude_unset=True)
    for key, value in moved.items():
        if key not in type(transceiver).model_fields:
            raise SettingError(
                f"The channel has {key}={value}, but the transceiver {transceiver.name} has no "
                "such option. Leave it out, or use transceiver=inversion."
            )
        if key in transceiver.model_fields_set and getattr(transceiver, key) != value:
            raise SettingError(
                f"The channel has {key}={value}, but the transceiver has "
                f"{key}={getattr(transceiver, key)}. Give it once, to the transceiver."
            )
    return transceiver.model_copy(update=moved) if moved else transceiver
