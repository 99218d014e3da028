"""The ways in which a code may differ from the usual one."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.specs import Named
from flower_aircomp.codes.frame import Frame, Sums, Values


class Traits(Named):
    """The defaults fit a code that sends each value exactly, by itself, under the peak limit."""

    separate: ClassVar[bool] = False
    """Whether each client gets channel uses of its own, in place of sharing them."""

    @property
    def block(self) -> int:
        """How many values are coded together. Only an update's last frame may end inside one."""
        return 1

    @property
    def peak_limited(self) -> bool:
        """Whether every sample keeps the power limit, or only their mean does."""
        return True

    @property
    def unit_rms(self) -> bool:
        """Whether values come scaled to a mean square of at most 1, in place of [-1, 1]."""
        return False

    @property
    def exact(self) -> bool:
        """Whether a decoded sum is right or wrong, so that there is an error rate."""
        return False

    @property
    def needs_equal_gains(self) -> bool:
        """Whether decoding breaks if a client's signal is weaker than the others', or has gaps."""
        return True

    @property
    def coherent(self) -> bool:
        """Whether decoding relies on the signals' phases."""
        return True

    @property
    def proportional(self) -> bool:
        """Whether smaller values give a quieter signal."""
        return False

    @property
    def saturation(self) -> float | None:
        """The magnitude at which it cuts values off. The receiver makes up for that by a gain."""
        return None

    def gaussian_slope(self, deviations: NDArray[np.float64]) -> NDArray[np.float64]:
        """Under a `saturation`: the slope of `represent` on Gaussian values of each deviation."""
        erf = np.vectorize(math.erf, otypes=[float])
        clip = self.saturation or math.inf
        return np.asarray(erf(clip / deviations / math.sqrt(2)))

    @property
    def copies_per_value(self) -> int:
        """In how many channel uses in a row a value is sent, for the receiver to average."""
        return 1

    def amplitude(self, peak: float, level: float) -> float:
        """A signal's share of the power limit's, from the peak and the level of its values."""
        return level if self.proportional else 1.0

    def band_count(self, invited: int) -> int:
        """How many signals lie side by side in a slot."""
        return invited if self.separate else 1

    def represent(self, values: Values, frame: Frame) -> Sums:
        """The values as a channel without noise would deliver them."""
        return values.astype(np.float64)

    def rescale(self, sums: Sums, scale: float) -> Sums:
        """The mean update, from the sums. One unit of a sum stands for `scale` in the mean."""
        return sums * scale

    def check_clients(self, invited: int) -> None:
        """Raise `ValueError` if the code cannot serve so many clients."""

    def wrong(self, decoded: Sums, truth: Sums) -> NDArray[np.bool_]:
        """Which sums were decoded wrongly."""
        return np.asarray(decoded != truth)
