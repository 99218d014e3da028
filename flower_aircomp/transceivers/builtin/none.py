"""No knowledge of the channel at either end."""

import numpy as np

from flower_aircomp.channels.channel import Gains
from flower_aircomp.transceivers.transceiver import Design, Transceiver, Weights


class NoTransceiver(Transceiver):
    """Everyone sends at full power, and the first antenna is read as it is."""

    name = "none"

    @property
    def knows_gains(self) -> bool:
        return False

    @property
    def fixed_amplitude(self) -> float:
        return 1.0

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return Design(1, np.eye(1, estimates.shape[2]))
