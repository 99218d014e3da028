"""From a sender's update to its signal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.channels.slot import SlotSum
from flower_aircomp.channels.transmission import Transmission
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.frame import Values
from flower_aircomp.uplink.layout import pieces, update_frames
from flower_aircomp.uplink.sender.update import Update

Watch = Callable[[Values, Frame], None]


@dataclass(frozen=True)
class Plan:
    """How one sender is to transmit."""

    frame: Frame
    """The whole update, with this sender alone in it."""
    gains: list[float]
    """For each tensor, the factor that takes the update to the code's range, weight included."""
    limits: list[float] | None
    """For each tensor, where to clip the update first."""
    precoder: complex
    by_subcarrier: bytes = b""
    """Further factors, one for each subcarrier if there are several, as complex128."""


class Sending:
    """An update on its way. `watch` is shown each frame's values as the code gets them."""

    def __init__(self, code: Code, update: Update, plan: Plan, watch: Watch | None = None) -> None:
        self._code, self._update, self._plan, self._watch = code, update, plan, watch
        self._clipped: dict[tuple[int, int], int] = {}  # by place, since a retry encodes again

    @property
    def clipped(self) -> int:
        """How many values `signal` has clipped."""
        return sum(self._clipped.values())

    def signal(self) -> Iterator[tuple[NDArray[Any], complex]]:
        """Each frame's samples, and their gain."""
        plan, update = self._plan, self._update
        frames = update_frames(self._code, plan.frame)
        for frame, chunk in zip(frames, update.chunks, strict=True):
            values = np.frombuffer(chunk, np.float32)
            scaled = np.empty_like(values)
            for index, _, part in pieces(update.starts, frame):
                limit = plan.limits[index] if plan.limits else math.inf
                self._clipped[frame.start, index] = clip_and_scale(
                    values[part], limit, plan.gains[index], scaled[part]
                )
            if saturation := self._code.saturation:
                self._clipped[frame.start, -1] = int(np.count_nonzero(np.abs(scaled) > saturation))
            if self._watch:
                self._watch(scaled, frame)
            encoded = self._code.encode(scaled, frame)
            yield encoded.samples, encoded.gain * plan.precoder

    def into(self, air: SlotSum) -> None:
        """Add the signal to a slot in this process, as the emulator does with one that it got."""
        transmission = Transmission(0j, air.spec.rotates, self._plan.by_subcarrier)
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


@kernel
def clip_and_scale(values: Values, limit: float, gain: float, out: Values) -> int:
    """Write `gain * clip(values, limit)` to `out`, and count the values that were clipped."""
    edge, clipped = np.float32(limit), np.int32(0)
    for i in range(values.size):
        clipped = np.int32(clipped + (abs(values[i]) > edge))
        out[i] = min(max(values[i], -edge), edge) * gain
    return int(clipped)
