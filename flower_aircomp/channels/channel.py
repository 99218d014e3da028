"""What every channel is: the gains that nature gives."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Named


@dataclass(frozen=True)
class Link:
    """One client's channel in one round."""

    gain: complex
    """What the air does to the signal, phase error included."""
    estimate: complex
    """What the radios take the gain to be."""


class Channel(Named):
    """Gives each client a gain for each round. Options are annotated fields."""

    @abstractmethod
    def link(self, seed: int, server_round: int, client: int) -> Link:
        """A client's channel. The same arguments must always give the same one."""

    @property
    def rotates(self) -> bool:
        """Whether gains are complex, so that channel uses pair up into symbols."""
        return True

    @property
    def perfect(self) -> bool:
        """Whether every estimate is the gain itself."""
        return True

    @property
    def floor(self) -> float:
        """A power gain that no estimate falls under; 0 if there is none."""
        return 0.0

    def inverse_gain(self, cutoff: float) -> float:
        """E[1/g; g >= cutoff] for the estimated power gain g, at the client where it is largest."""
        raise SettingError(f"the channel {self.name} has no known mean, so use power=peak.")

    @property
    def for_transceiver(self) -> dict[str, Any]:
        """Options of the transceiver that were written in this channel's spec."""
        return {}
