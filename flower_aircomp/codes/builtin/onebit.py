"""The majority-vote baseline."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray

from flower_aircomp import formulas
from flower_aircomp.base.specs import Word
from flower_aircomp.codes.families.vote import Vote
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values


class OneBit(Vote):
    """Signs and a majority vote, which moves each value by `step`; not an unbiased mean.

        x_k = sign(v_k)
        mean = step * sign(round(x_1 + ... + x_K + noise))

    A value takes one real channel use, under a peak power limit. Every client has one vote,
    whatever its weight. A value of exactly zero abstains, and a tie moves nothing. The error rate
    is that of the count of votes.

    Parameters
    ----------
    step : float, default 0.01
        How far the majority moves a value, in the update's units.
    decoder : {"count", "sign"}, default "count"
        With "sign", the server does not round, and takes the sign of what it receives, as Zhu, Du,
        Gündüz and Huang do. Noise then breaks a tie. The error rate is that of the majority's sign.

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.codes import make_code
    >>> make_code("onebit:step=0.1").rescale(np.array([3.0, 0.0, -1.0]), 1.0).tolist()
    [0.1, 0.0, -0.1]
    """

    name = "onebit"

    decoder: Annotated[Literal["count", "sign"], Word] = "count"

    def uses(self, count: int) -> int:
        return count

    def encode(self, values: Values, frame: Frame) -> Signal:
        return Signal(np.sign(values).astype(np.int8))

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        votes = np.rint(samples) if self.decoder == "count" else samples
        return votes.astype(np.float64)

    def wrong(self, decoded: Sums, truth: Sums) -> NDArray[np.bool_]:
        if self.decoder == "count":
            return super().wrong(decoded, truth)
        return self.overturned(decoded, truth)

    def error_rate(self, frame: Frame) -> float | None:
        if self.decoder == "sign":  # it depends on the margins of the votes
            return None
        # The count of votes is a sum of single digits of base 3.
        return formulas.balanced_error_rate(3, 1, frame.snr_db)

    def lattice_view(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        return samples.astype(np.float64)
