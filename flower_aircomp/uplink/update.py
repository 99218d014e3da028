"""A sender's update: flat, in float32, and measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.kernels import kernel
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.frame import Values
from flower_aircomp.uplink.layout import Layout, Tensors, pieces, update_frames

NOT_FINITE = "holds NaN or infinity"


class NotFiniteError(AirCompError):
    """The tensor `name` cannot be sent."""

    def __init__(self, name: str) -> None:
        super().__init__(f"its array '{name}' {NOT_FINITE}")
        self.name = name


@dataclass(frozen=True)
class Update:
    """The values of the tensors that go over the air, in the frames that they are sent in."""

    starts: list[int]
    chunks: list[bytes]

    @classmethod
    def of(cls, values: Values, code: Code) -> "Update":
        """The update of one flat tensor."""
        frames = update_frames(code, Frame(values.size))
        return cls(
            [0, values.size], [values[f.start : f.start + f.count].tobytes() for f in frames]
        )

    def beyond(self, limits: Sequence[float]) -> Values:
        """What clipping each tensor at its limit cuts off."""
        values = np.frombuffer(bytearray().join(self.chunks), np.float32)
        for index, limit in enumerate(limits):
            part = values[self.starts[index] : self.starts[index + 1]]
            part -= np.clip(part, -limit, limit)
        return values


def measure_update(
    layout: Layout, tensors: Tensors, bases: Tensors, code: Code, carry: Values | None = None
) -> tuple[Update, list[float], list[float]]:
    """`tensors - bases + carry`, each tensor's peak, and the level that `code` scales it by.

    A tensor with no base is taken as it is.
    """
    after = [tensors[name].reshape(-1) for name in layout.names]
    before = [bases[name].reshape(-1) if name in bases else None for name in layout.names]
    peaks, energies = [0.0] * len(after), [0.0] * len(after)
    chunks = []
    for frame in update_frames(code, Frame(layout.starts[-1])):
        values = np.empty(frame.count, np.float32)
        for index, in_tensor, in_frame in pieces(layout.starts, frame):
            new, base, part = after[index][in_tensor], before[index], values[in_frame]
            with np.errstate(all="ignore"):
                if base is None:
                    part[:] = new
                else:
                    old = base[in_tensor]
                    np.subtract(new, old, out=part, dtype=np.result_type(new, old, np.float32))
                peak = _peak(part)
                if base is not None and not math.isfinite(peak):
                    part[unchanged(old, new)] = 0
                    peak = _peak(part)
                if carry is not None:
                    part += carry[frame.start :][in_frame]
                    peak = _peak(part)
            if not math.isfinite(peak):
                raise NotFiniteError(layout.names[index])
            peaks[index] = max(peaks[index], peak)
            if code.unit_rms:
                energies[index] = _add_energy(part, energies[index])
        chunks.append(values.tobytes())
    roots = [math.sqrt(e / max(new.size, 1)) for e, new in zip(energies, after, strict=True)]
    return Update(layout.starts, chunks), peaks, roots if code.unit_rms else peaks


def unchanged(before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.bool_]:
    """Where values are as they were. A mask may hold infinities or NaN from the start."""
    return np.asarray((after == before) | (np.isnan(after) & np.isnan(before)))


def has_diverged(before: NDArray[Any] | None, after: NDArray[Any]) -> bool:
    """Whether a value has become NaN or infinite. With nothing `before`, only NaN tells."""
    if after.dtype.kind not in "fc" or (finite := np.isfinite(after)).all():
        return False
    if before is None or before.shape != after.shape:
        return bool(np.isnan(after).any())
    return not (finite | unchanged(before, after)).all()


def _peak(values: Values) -> float:
    """As integers, magnitudes keep their order, and NaN is the largest."""
    return float(np.int32(_largest_bits(values.view(np.int32))).view(np.float32))


@kernel
def _largest_bits(bits: NDArray[np.int32]) -> np.int32:
    largest = np.int32(0)
    for i in range(bits.size):
        largest = max(largest, np.int32(bits[i] & 0x7FFFFFFF))
    return largest


@kernel
def _add_energy(values: Values, energy: float) -> float:
    for i in range(values.size):
        energy += np.float64(values[i]) ** 2
    return energy
