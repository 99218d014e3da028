"""Signed values as a difference of energies."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.base.numerics.streams import fill_uniform
from flower_aircomp.base.specs import Integer, Word
from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values


class Reed(Code):
    """A value's positive and negative parts are energies; nobody needs to know the gains.

    This is the resource-element energy difference of Chen and Bozorgasl. A value v has two complex
    symbols, which are four real channel uses. A client puts the energy E |v| on the symbol for the
    sign of v, with one of four phases at random. The receiver subtracts the two energies:

        sum = (|y_plus|^2 - |y_minus|^2) / E

    That is unbiased. With independent Rayleigh gains on the two symbols, its variance is
    (S_plus + n)^2 + (S_minus + n)^2, for the sums S of the two parts and n = 2 P_N / E.

    Parameters
    ----------
    repeat : int, default 1
        The pairs of symbols for each value, up to 4,096. The receiver averages them.
    power : {"peak", "average"}, default "peak"
        Under "peak", the largest weighted value is sent at the power limit, and E is 2. Under
        "average", values are scaled by the largest weighted root mean square, and E is 4.

    Examples
    --------
    >>> from flower_aircomp.codes import make_code
    >>> signal = make_code("reed").encode(np.float32([0.25, -1]), Frame(2))
    >>> np.abs(signal.samples).tolist()
    [0.5, 0.5, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0]
    """

    name = "reed"

    repeat: Integer = Field(1, ge=1, le=4096)
    power: Annotated[Literal["peak", "average"], Word] = "peak"

    @property
    def peak_limited(self) -> bool:
        return self.power == "peak"

    @property
    def unit_rms(self) -> bool:
        return not self.peak_limited

    @property
    def coherent(self) -> bool:
        return False

    @property
    def needs_equal_gains(self) -> bool:
        return False

    @property
    def quantization_mse(self) -> float:
        return 0.0

    @property
    def _energy(self) -> int:
        """E, the energy of the value 1."""
        return 2 if self.peak_limited else 4

    def uses(self, count: int) -> int:
        return 4 * self.repeat * count

    def encode(self, values: Values, frame: Frame) -> Signal:
        copies = np.repeat(values, self.repeat) if self.repeat > 1 else values
        draws = np.empty(copies.size, np.float32)
        fill_uniform(frame.key("phases", frame.senders[0]), frame.start * self.repeat, draws)
        samples = np.empty(4 * copies.size, np.float32)
        _modulate(copies, draws, samples)
        return Signal(samples, (self._energy / 2) ** 0.5)

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        squares = np.square(samples, dtype=np.float64).reshape(-1, 4)
        differences = squares[:, 0] + squares[:, 1] - squares[:, 2] - squares[:, 3]
        return np.asarray(differences.reshape(-1, self.repeat).mean(axis=1) / self._energy)


@kernel
def _modulate(values: Values, draws: Values, out: Values) -> None:
    """Write each value's two symbols. The quarter of [-1, 1] that its draw is in sets the phase."""
    zero = np.float32(0)
    for i in range(values.size):
        root = np.sqrt(abs(values[i]))
        real = root if draws[i] > 0 else -root
        imaginary = root if abs(draws[i]) > 0.5 else -root
        is_positive = values[i] > 0
        out[4 * i] = real if is_positive else zero
        out[4 * i + 1] = imaginary if is_positive else zero
        out[4 * i + 2] = zero if is_positive else real
        out[4 * i + 3] = zero if is_positive else imaginary
