"""No knowledge of the channel at either end."""

import numpy as np

from flower_aircomp.channels.channel import Gains
from flower_aircomp.transceivers.transceiver import Design, Transceiver, Weights


class NoTransceiver(Transceiver):
    """Everyone sends at full power, and the first antenna is read as it is.

    Nobody knows the gains. That suits a non-coherent code, which divides by the clients' mean power
    gain. Other codes need a line of sight. It has no options.

    Examples
    --------
    >>> design = NoTransceiver().design(np.ones((5, 1, 3)), np.ones(5), 0.01)
    >>> design.precoders, design.combiner.tolist()
    (1, [[1.0, 0.0, 0.0]])
    """

    name = "none"

    @property
    def knows_gains(self) -> bool:
        return False

    @property
    def fixed_amplitude(self) -> float:
        return 1.0

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return Design(1, np.eye(1, estimates.shape[2]))
