"""What every transceiver is."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Named
from flower_aircomp.channels.channel import Channel


@dataclass(frozen=True)
class Design:
    """What the radios do in one round."""

    precoders: Sequence[complex]
    """The factor by which each client multiplies its signal. With 0 it stays silent."""
    amplitude: float
    """What the receiver divides by."""


class Transceiver(Named):
    """Chooses the precoders and the receiver's gain. Options are annotated fields."""

    @abstractmethod
    def design(self, estimates: Sequence[complex], channel: Channel) -> Design:
        """A round's design, from the estimates of the invited clients' gains. There may be none."""

    def for_channel(self, channel: Channel) -> Self:
        """This transceiver, with those of its options that the channel's spec holds."""
        for key, value in channel.for_transceiver.items():
            if key not in type(self).model_fields:
                raise SettingError(
                    f"The channel has {key}={value}, but the transceiver {self.name} has no such "
                    "option. Leave it out, or use transceiver=inversion."
                )
            if key in self.model_fields_set and getattr(self, key) != value:
                raise SettingError(
                    f"The channel has {key}={value}, but the transceiver has "
                    f"{key}={getattr(self, key)}. Give it once, to the transceiver."
                )
        return self.model_copy(update=channel.for_transceiver)
