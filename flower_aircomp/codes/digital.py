"""Codes that carry the levels of the paper's quantizer."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values
from flower_aircomp.codes.kernels.quantizer import dequantize, differ, round_stochastically


class DigitalCode(Code):
    """A digital code carries integer levels, which the paper's stochastic quantizer gives it.

    With q = `level_count`, a value v in [-1, 1] becomes a level from 0 to q - 1, and the sum s of
    the levels of K senders becomes a sum of values again:

        level = floor((q - 1)(v + 1) / 2 + u),  with u uniform in [0, 1)
        sum   = 2 s / (q - 1) - K

    Write `level_count`, `uses`, `modulate` and `demodulate`. `encode`, `decode` and `represent`
    follow from those.

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.codes import DigitalCode, Signal, check_code
    >>> class Ternary(DigitalCode):
    ...     name = "ternary"
    ...
    ...     @property
    ...     def level_count(self):
    ...         return 3
    ...
    ...     def uses(self, count):
    ...         return count
    ...
    ...     def modulate(self, levels, frame):
    ...         return Signal((levels - 1).astype(np.int8))
    ...
    ...     def demodulate(self, samples, frame):
    ...         return np.rint(samples).astype(float) + len(frame.senders)
    >>> check_code(Ternary())
    """

    @property
    @abstractmethod
    def level_count(self) -> int:
        """The number of levels, the paper's q."""

    @abstractmethod
    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        """Turn one client's levels into its signal.

        Parameters
        ----------
        levels : integer array of shape (frame.count,)
            Levels from 0 to `level_count - 1`.
        frame : Frame
            Where the levels stand in the update. Its one sender is this client.

        Returns
        -------
        Signal
            `uses(frame.count)` samples.

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.codes import Frame, make_code
        >>> signal = make_code("balanced").modulate(np.array([19]), Frame(1))
        >>> signal.samples.tolist(), signal.gain
        ([2, 1], 0.5)
        """

    @abstractmethod
    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        """Estimate the sum of the senders' levels from the noisy sum of their signals.

        Parameters
        ----------
        samples : float32 array of shape (uses(frame.count),)
            The received sum, with each signal's gain applied.
        frame : Frame
            Where the levels stand in the update, with the clients that transmitted and the SNR.

        Returns
        -------
        float64 array of shape (frame.count,)
            The sums of the levels.

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.codes import Frame, make_code
        >>> make_code("balanced").demodulate(np.float32([1.1, 0.4]), Frame(1)).tolist()
        [19.0]
        """

    @property
    def exact(self) -> bool:
        return True

    @property
    def level_step(self) -> float:
        """The distance between two levels."""
        return 2 / (self.level_count - 1)

    def quantize(self, values: Values, frame: Frame) -> NDArray[Any]:
        """Round each value at random to a neighbouring level, so that its expectation is kept.

        Parameters
        ----------
        values : float32 array of shape (frame.count,)
            Values in [-1, 1]. Those beyond get the outermost level.
        frame : Frame
            Its `rounding_key` and `start` fix the random draws.

        Returns
        -------
        integer array of shape (frame.count,)
            Levels from 0 to `level_count - 1`.

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.codes import Frame, make_code
        >>> make_code("balanced").quantize(np.float32([-1, 0, 1]), Frame(3)).tolist()
        [0, 12, 24]
        """
        return round_stochastically(values, self.level_count, frame.rounding_key, frame.start)

    def encode(self, values: Values, frame: Frame) -> Signal:
        return self.modulate(self.quantize(values, frame), frame)

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        return dequantize(self.demodulate(samples, frame), self.level_count, len(frame.senders))

    def represent(self, values: Values, frame: Frame) -> Sums:
        return dequantize(self.quantize(values, frame), self.level_count, 1)

    def wrong(self, decoded: Sums, truth: Sums) -> NDArray[np.bool_]:
        return differ(decoded, truth, self.level_step / 2)

    @property
    def quantization_mse(self) -> float | None:
        """The MSE of stochastic rounding, or None for a user's code that rounds another way."""
        for method in (self.quantize, self.represent):
            if not method.__module__.startswith("flower_aircomp."):
                return None
        return self.level_step**2 / 6
