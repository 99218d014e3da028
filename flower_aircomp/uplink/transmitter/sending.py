"""From a client's update to its signal."""

import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.channels.slot import SignalSum
from flower_aircomp.channels.transmission import Transmission
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.frame import Values
from flower_aircomp.uplink.layout import pieces, update_frames
from flower_aircomp.uplink.transmitter.update import Update

FrameListener = Callable[[Values, Frame], None]


@dataclass(frozen=True)
class Plan:
    """How one client is to transmit."""

    frame: Frame
    """The whole update, with this client alone in it."""
    factors: list[float]
    """For each tensor, the factor that takes the update to the code's range, weight included."""
    limits: list[float] | None
    """For each tensor, where to clip the update first."""
    precoder: complex
    by_subcarrier: bytes = b""
    """Further factors, one for each subcarrier if there are several, as complex128."""
    weight: float = 1.0

    @property
    def mark(self) -> str:
        """Equal for two plans under which an update is coded alike."""
        scale = repr((self.frame.invited, self.weight, self.factors, self.limits))
        return f"{self.frame.round}:{zlib.crc32(scale.encode()):08x}"


class Transmitted(NamedTuple):
    """What a client tells of its transmission."""

    clipped: int
    """How many values it clipped."""
    slope: float | None
    """For diagnostics: see `slope_of`."""


class Sending:
    """An update on its way. `watch` is shown each frame's values as the code gets them."""

    def __init__(
        self, code: Code, update: Update, plan: Plan, watch: FrameListener | None = None
    ) -> None:
        self._code = code
        self._update = update
        self._plan = plan
        self._watch = watch
        self._clipped: dict[tuple[int, int], int] = {}  # by place, since a retry encodes again

    @property
    def length(self) -> int:
        """How many real channel uses the signal takes, before any padding."""
        return self._code.uses(self._update.starts[-1])

    @property
    def clipped(self) -> int:
        """How many values `signal` has clipped."""
        return sum(self._clipped.values())

    @property
    def by_subcarrier(self) -> bytes:
        """The precoders that are still to be applied to `signal`, as in a `Plan`."""
        return self._plan.by_subcarrier

    def scaled(self) -> Iterator[tuple[Frame, Values]]:
        """Each frame, and its values as the code gets them."""
        plan = self._plan
        update = self._update
        frames = update_frames(self._code, plan.frame)
        for frame, chunk in zip(frames, update.chunks, strict=True):
            values = np.frombuffer(chunk, np.float32)
            scaled = np.empty_like(values)
            for index, _, part in pieces(update.starts, frame):
                limit = plan.limits[index] if plan.limits else math.inf
                self._clipped[frame.start, index] = clip_and_scale(
                    values[part], limit, plan.factors[index], scaled[part]
                )
            yield frame, scaled

    def signal(self) -> Iterator[tuple[NDArray[Any], complex]]:
        """Each frame's samples, and their gain."""
        saturation = self._code.saturation
        for frame, scaled in self.scaled():
            if saturation:
                self._clipped[frame.start, -1] = int(np.count_nonzero(np.abs(scaled) > saturation))
            if self._watch:
                self._watch(scaled, frame)
            encoded = self._code.encode(scaled, frame)
            yield encoded.samples, encoded.gain * self._plan.precoder

    def into(self, air: SignalSum) -> None:
        """Add the signal to a slot in this process, as the emulator does with one that it got."""
        transmission = Transmission(0j, air.spec.rotates, self.by_subcarrier)
        for samples, gain in self.signal():
            if transmission.chunks and gain != transmission.gain:
                raise ValueError("A signal's gain changed between frames.")
            transmission.gain = gain
            transmission.append(
                samples if samples.dtype == np.int8 else samples.astype(np.float32, copy=False)
            )
        if transmission.length != air.spec.signal_length:
            raise ValueError(f"The code {self._code} gave a signal whose length is not `uses`.")
        air.add(self._plan.frame.senders[0], transmission)


def keeps_its_weight(code: Code, limits: object) -> bool:
    """Whether a client's slope is 1, whatever its update."""
    return code.quantization_mse is not None and not limits


def slope_of(code: Code, update: Update, plan: Plan, with_limits: bool) -> float | None:
    """Regress the values that a signal stands for on the weighted update, over its first frame.

    It is the share of its weight that a client keeps under a clip or a vote. None if it sent zeros.
    """
    limits = plan.limits if with_limits else None
    if not update.chunks or keeps_its_weight(code, limits):
        return 1.0
    is_unbiased = code.quantization_mse is not None
    frame = update_frames(code, plan.frame)[0]
    values = np.frombuffer(update.chunks[0], np.float32)
    meant = np.empty_like(values)
    clipped = np.empty_like(values)
    for index, _, part in pieces(update.starts, frame):
        factor = plan.factors[index]
        clip_and_scale(values[part], math.inf, factor, meant[part])
        clip_and_scale(values[part], limits[index] if limits else math.inf, factor, clipped[part])
    coded = clipped if is_unbiased else code.represent(clipped, frame)
    power = float(np.square(meant, dtype=np.float64).sum())
    return float(np.multiply(coded, meant, dtype=np.float64).sum()) / power if power else None


@kernel
def clip_and_scale(values: Values, limit: float, factor: float, out: Values) -> int:
    """Write `factor * clip(values, limit)` to `out`, and count the values that were clipped."""
    edge = np.float32(limit)
    clipped = np.int32(0)
    for i in range(values.size):
        clipped = np.int32(clipped + (abs(values[i]) > edge))
        out[i] = min(max(values[i], -edge), edge) * factor
    return int(clipped)


@kernel
def clip_and_scale_rows(
    rows: Values, starts: NDArray[np.int64], limits: NDArray[Any], factors: NDArray[Any]
) -> tuple[Values, NDArray[np.int64]]:
    """`clip_and_scale` an update in each row, by a limit and a factor for each row and tensor."""
    scaled = np.empty_like(rows)
    clipped = np.zeros(len(rows), np.int64)
    for row in range(len(rows)):
        for tensor in range(starts.size - 1):
            part = slice(starts[tensor], starts[tensor + 1])
            clipped[row] += clip_and_scale(
                rows[row][part], limits[row, tensor], factors[row, tensor], scaled[row][part]
            )
    return scaled, clipped
