"""Uncoded transmission."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from flower_aircomp.base.specs import Integer, Real
from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values


class Analog(Code):
    """The values themselves, each sent `repeat` times; the receiver averages the copies.

    This is uncoded amplitude modulation. A value v takes `repeat` real channel uses:

        x = v,  or with a clip  x = min(max(v / clip, -1), 1)

    Without a clip, the channel adds the MSE P_N / repeat to a sum. With one, the receiver also
    divides by the clip's slope on Gaussian values, so put `rotate` or `random` before the code.

    Parameters
    ----------
    repeat : int, default 1
        The copies of each value, up to 4,096.
    power : {"peak", "average"}, default "peak"
        Under "peak", the largest weighted value is sent at full power. Under "average", the largest
        weighted root mean square is, which gives far more power when a few values stand out.
    clip : float or None, default None
        If given, from 0.01 to 100, values are scaled as under "average", and cut off at this
        magnitude, which is sent at full power. So the peak limit holds, and `power` must be "peak".

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.codes import Frame, make_code
    >>> make_code("analog:repeat=2").encode(np.float32([0.5, -1]), Frame(2)).samples.tolist()
    [0.5, 0.5, -1.0, -1.0]
    >>> make_code("analog:clip=2").encode(np.float32([0.5, -3]), Frame(2)).samples.tolist()
    [0.25, -1.0]
    """

    name = "analog"

    repeat: Integer = Field(1, ge=1, le=4096)
    power: Literal["peak", "average"] = "peak"
    clip: Annotated[Real, Field(ge=0.01, le=100)] | None = None

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        if self.clip and self.power == "average":
            raise ValueError("clip is for a peak limit, so leave power=average out")
        return self

    @property
    def saturation(self) -> float | None:
        return self.clip

    @property
    def peak_limited(self) -> bool:
        return self.power == "peak"

    @property
    def unit_rms(self) -> bool:
        return self.power == "average" or bool(self.clip)

    @property
    def needs_equal_gains(self) -> bool:
        return False

    @property
    def proportional(self) -> bool:
        return True

    @property
    def copies_per_value(self) -> int:
        return self.repeat

    def amplitude(self, peak: float, level: float) -> float:
        return min(peak / self.clip, 1.0) if self.clip else level

    def represent(self, values: Values, frame: Frame) -> Sums:
        if self.clip:
            values = np.clip(values, -self.clip, self.clip)
        return values.astype(np.float64)

    def uses(self, count: int) -> int:
        return count * self.repeat

    def encode(self, values: Values, frame: Frame) -> Signal:
        if self.clip:
            values = np.clip(values / self.clip, -1, 1)
        return Signal(np.repeat(values, self.repeat) if self.repeat > 1 else values)

    def encode_rows(self, rows: Values, frame: Frame) -> Signal:
        signal = self.encode(rows.reshape(-1), frame)
        return Signal(signal.samples.reshape(len(rows), -1))

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        copies = samples.reshape(-1, self.repeat)
        sums = copies.mean(axis=1, dtype=np.float64) if self.repeat > 1 else samples.astype(float)
        return np.asarray(sums * self.clip if self.clip else sums)

    def channel_mse(self, frame: Frame) -> float | None:
        return None if self.clip else frame.noise_variance / self.repeat

    @property
    def quantization_mse(self) -> float | None:
        return None if self.clip else 0.0

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        repeat = min(max(1, int(uses)), 4096)
        yield cls(repeat=repeat)
        yield cls(repeat=repeat, power="average")
        for clip in (0.5, 1, 1.5, 2, 3):
            yield cls(repeat=repeat, clip=clip)
