"""A majority vote by energy."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.families.vote import Vote
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values
from flower_aircomp.codes.kernels.energy import counts, switched


class Fsk(Vote):
    """A sign chooses one of two symbols, and the louder one wins; nobody needs to know the gains.

    This is the majority vote of Şahin et al.
    """

    name = "fsk"

    power: Literal["peak", "average"] = "peak"

    @property
    def peak_limited(self) -> bool:
        return self.power == "peak"

    @property
    def _boost(self) -> int:
        """Under an average limit, a symbol that is on takes the power of those that are off."""
        return 1 if self.peak_limited else 2

    @property
    def coherent(self) -> bool:
        return False

    def uses(self, count: int) -> int:
        return 4 * count

    def encode(self, values: Values, frame: Frame) -> Signal:
        return switched(np.stack([values > 0, values < 0], axis=1), frame, self._boost)

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        plus, minus = counts(samples, frame, self._boost).T
        return np.asarray(plus - minus)

    def wrong(self, decoded: Sums, truth: Sums) -> NDArray[np.bool_]:
        """Only the vote can be right, and a tie has no wrong one."""
        return np.asarray((truth != 0) & (np.sign(decoded) != np.sign(truth)))
