"""What the transceivers share that work from the statistics of the fading."""

from typing import Self

from pydantic import PrivateAttr

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.channel import Channel, draw_links
from flower_aircomp.channels.fading_law import FadingLaw, rice_law
from flower_aircomp.transceivers.transceiver import Transceiver


class Statistical(Transceiver):
    """A transceiver for one antenna, which knows the law of the fading."""

    _law: FadingLaw | None = PrivateAttr(None)

    @property
    def law(self) -> FadingLaw:
        """The channel's law, or Rayleigh's until there is a channel."""
        return self._law or rice_law(1.0)

    def with_law_of(self, channel: Channel) -> Self:
        """Return a copy that knows the law of this channel."""
        gains, _ = draw_links(channel, 0, 1, [])
        if gains.shape[2] > 1:
            raise SettingError(
                f"transceiver={self} works from the gains' statistics at one antenna, and "
                f"channel={channel} has {gains.shape[2]}. Use one, or transceiver=optimal."
            )
        fitted = self.model_copy()
        fitted._law = channel.fading_law()  # noqa: SLF001
        return fitted
