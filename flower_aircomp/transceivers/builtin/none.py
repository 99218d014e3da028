"""No knowledge of the channel at either end."""

import numpy as np

from flower_aircomp.base.specs import Switch
from flower_aircomp.channels.channel import Gains
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver, Weights


class NoTransceiver(Transceiver):
    """Everyone sends at full power, and the first antenna is read as it is.

    Nobody knows the gains. That suits a non-coherent code, which divides by the clients' mean power
    gain. Other codes need a line of sight.

    Parameters
    ----------
    calibrated : bool, default False
        Whether each client knows its mean power gain, and lowers its power so that on average it
        arrives as the weakest does. Without that, the near clients of a cell count for more.

    Examples
    --------
    >>> design = NoTransceiver().design(np.ones((5, 1, 3)), np.ones(5), 0.01)
    >>> design.precoders, design.combiner.tolist()
    (1, [[1.0, 0.0, 0.0]])
    """

    name = "none"

    calibrated: Switch = False

    @property
    def knows_gains(self) -> bool:
        return False

    @property
    def knows_mean_gains(self) -> bool:
        return self.calibrated

    @property
    def fixed_amplitude(self) -> float | None:
        return None if self.calibrated else 1.0

    def decide(self, info: RoundInfo) -> Design:
        if not self.calibrated:
            return super().decide(info)
        gains = info.mean_gains
        weakest = min(gains[gains > 0], default=1.0)
        powers = np.divide(weakest, gains, out=np.zeros_like(gains), where=gains > 0)
        return Design(np.sqrt(powers)[:, None], np.eye(1, info.estimates.shape[2]), weakest**0.5)

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return Design(1, np.eye(1, estimates.shape[2]))
