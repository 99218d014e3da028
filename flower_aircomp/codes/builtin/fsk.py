"""A majority vote by energy."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.families.vote import Vote
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values
from flower_aircomp.codes.kernels.energy import counts, switched


class Fsk(Vote):
    """A sign chooses one of two symbols, and the one with more energy wins. No CSI is needed.

    This is the majority vote of Şahin et al. A value has two complex symbols, which are four real
    channel uses. A client switches on the one for its sign, with one of four phases at random. The
    receiver compares the energies of the two sums:

        mean = step * sign(|y_plus|^2 - |y_minus|^2)

    Parameters
    ----------
    step : float, default 0.01
        How far the majority moves a value, in the update's units.
    power : {"peak", "average"}, default "peak"
        Under "peak", a symbol that is on is sent at the power limit. Under "average", it also gets
        the power of the symbols that are off.

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.codes import Frame, make_code
    >>> signal = make_code("fsk").encode(np.float32([0.3, -0.2]), Frame(2))
    >>> np.abs(signal.samples).tolist()
    [1, 1, 0, 0, 0, 0, 1, 1]
    """

    name = "fsk"

    power: Literal["peak", "average"] = "peak"

    @property
    def peak_limited(self) -> bool:
        return self.power == "peak"

    @property
    def _boost(self) -> int:
        """The power of a symbol that is on. Under an average limit it takes that of the rest."""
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
        """Return a mask of the votes that went the wrong way. A tie has no wrong way."""
        return np.asarray((truth != 0) & (np.sign(decoded) != np.sign(truth)))
