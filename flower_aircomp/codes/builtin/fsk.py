"""A majority vote by energy."""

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

    @property
    def coherent(self) -> bool:
        return False

    def uses(self, count: int) -> int:
        return 4 * count

    def encode(self, values: Values, frame: Frame) -> Signal:
        return switched(np.stack([values > 0, values < 0], axis=1), frame)

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        plus, minus = counts(samples, frame).T
        return np.asarray(plus - minus)

    def wrong(self, decoded: Sums, truth: Sums) -> NDArray[np.bool_]:
        """Only the vote can be right, and a tie has no wrong one."""
        return np.asarray((truth != 0) & (np.sign(decoded) != np.sign(truth)))
