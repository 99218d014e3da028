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
        """The magnitude at which values are cut off, if any. The receiver makes up for that."""
        return None

    def gaussian_slope(self, deviations: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the slope of `represent` on Gaussian values of each standard deviation.

        It is under 1 where a `saturation` cuts values off, and the receiver divides by it.
        """
        erf = np.vectorize(math.erf, otypes=[float])
        clip = self.saturation or math.inf
        return np.asarray(erf(clip / deviations / math.sqrt(2)))

    @property
    def copies_per_value(self) -> int:
        """In how many channel uses in a row a value is sent, for the receiver to average."""
        return 1

    def amplitude(self, peak: float, level: float) -> float:
        """Return a signal's amplitude relative to the power limit.

        `peak` is the values' largest magnitude. `level` is that too, or under `unit_rms` their root
        mean square.
        """
        return level if self.proportional else 1.0

    def band_count(self, invited: int) -> int:
        """Return how many signals lie side by side in a slot with so many clients."""
        return invited if self.separate else 1

    def represent(self, values: Values, frame: Frame) -> Sums:
        """Return one client's values as a channel without noise would deliver them.

        The default returns them unchanged, so a code that rounds or clips must override it. A sweep
        takes the sum of these for the truth when it counts errors.

        Parameters
        ----------
        values : float32 array of shape (frame.count,)
            The values that `encode` gets.
        frame : Frame
            The frame that `encode` gets, so that random rounding can draw the same numbers.

        Returns
        -------
        float64 array of shape (frame.count,)

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.codes import Frame, make_code
        >>> make_code("onebit").represent(np.float32([0.3, -0.8, 0]), Frame(3)).tolist()
        [1.0, -1.0, 0.0]
        """
        return values.astype(np.float64)

    def rescale(self, sums: Sums, scale: float) -> Sums:
        """Turn decoded sums into the mean update. The default is `sums * scale`.

        Parameters
        ----------
        sums : float64 array
            What `decode` gave.
        scale : float
            What one unit of a sum stands for in the mean: the range over the sum of the weights.

        Returns
        -------
        float64 array of the shape of `sums`

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.codes import make_code
        >>> make_code("analog").rescale(np.array([3.0, -1.0]), 0.25).tolist()
        [0.75, -0.25]
        """
        return sums * scale

    def check_clients(self, invited: int) -> None:
        """Raise `ValueError` if the code cannot serve so many clients."""

    def wrong(self, decoded: Sums, truth: Sums) -> NDArray[np.bool_]:
        """Return a mask of the sums that were decoded wrongly."""
        return np.asarray(decoded != truth)
