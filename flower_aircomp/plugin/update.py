"""A client's update, which it holds in `context.state` from one message to the next."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, RecordDict
from numpy.typing import NDArray

from flower_aircomp.base.kernels import kernel
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.frame import Values
from flower_aircomp.plugin.layout import Layout, flat_view, not_finite, pieces, update_frames

_VALUES, _NOTES = "aircomp-update", "aircomp-update-notes"


@dataclass
class Update:
    """The trained model minus the one received, as float32, in the frames that it is sent in."""

    round: int
    starts: list[int]
    chunks: list[bytes]
    limits: list[float]
    """Where each tensor was clipped when it was last sent; empty if it was not."""

    @classmethod
    def load(cls, state: RecordDict) -> Self | None:
        """The update that `state` holds, if any."""
        if _NOTES not in state:
            return None
        notes = cast(Mapping[str, Any], state[_NOTES])
        arrays = state.array_records[_VALUES]
        chunks = [arrays[str(index)].data for index in range(len(arrays))]
        return cls(notes["round"], list(notes["starts"]), chunks, list(notes.get("limits", [])))

    def save(self, state: RecordDict) -> None:
        """Keep the update in `state`, without copying it."""
        state[_VALUES] = ArrayRecord(
            {
                str(index): Array("float32", (len(chunk) // 4,), "raw", chunk)
                for index, chunk in enumerate(self.chunks)
            }
        )
        state[_NOTES] = notes = ConfigRecord({"round": self.round, "starts": self.starts})
        if self.limits:
            notes["limits"] = self.limits

    @staticmethod
    def drop(state: RecordDict) -> None:
        """Take the update out of `state`."""
        state.pop(_VALUES, None)
        state.pop(_NOTES, None)

    def frames(self, code: Code, whole: Frame) -> Iterator[tuple[Frame, Values]]:
        """Each frame, with its values."""
        for frame, chunk in zip(update_frames(code, whole), self.chunks, strict=True):
            yield frame, np.frombuffer(chunk, np.float32)

    def unsent(self, last_used: int) -> Values:
        """What the model has not taken in: all of it, or what clipping cut off."""
        values = np.frombuffer(bytearray().join(self.chunks), np.float32)
        if last_used == self.round:
            for index, limit in enumerate(self.limits or [math.inf] * (len(self.starts) - 1)):
                part = values[self.starts[index] : self.starts[index + 1]]
                part -= np.clip(part, -limit, limit)
        return values


def measure_update(
    server_round: int,
    layout: Layout,
    trained: Mapping[str, Array],
    code: Code,
    carry: Values | None,
) -> tuple[Update, list[float], list[float]]:
    """The update plus `carry`, each tensor's peak, and the level that `code` scales it by."""
    before = [flat_view(layout.model[name]) for name in layout.names]
    after = [flat_view(trained[name]) for name in layout.names]
    peaks, energies = [0.0] * len(before), [0.0] * len(before)
    chunks = []
    for frame in update_frames(code, Frame(layout.size)):
        values = np.empty(frame.count, np.float32)
        for index, in_tensor, in_frame in pieces(layout.starts, frame):
            new, old, part = after[index][in_tensor], before[index][in_tensor], values[in_frame]
            with np.errstate(all="ignore"):
                np.subtract(new, old, out=part, dtype=np.result_type(new, old, np.float32))
                if carry is not None:
                    part += carry[frame.start :][in_frame]
            # As integers, magnitudes keep their order, and NaN is the largest.
            peak = float(np.int32(_largest_bits(part.view(np.int32))).view(np.float32))
            if not math.isfinite(peak):
                raise not_finite(layout.names[index])
            peaks[index] = max(peaks[index], peak)
            if code.unit_rms:
                energies[index] = _add_energy(part, energies[index])
        chunks.append(values.tobytes())
    roots = [math.sqrt(e / max(old.size, 1)) for e, old in zip(energies, before, strict=True)]
    return Update(server_round, layout.starts, chunks, []), peaks, roots if code.unit_rms else peaks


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


@kernel
def clip_and_scale(values: Values, limit: float, gain: float, out: Values) -> int:
    """Write `gain * clip(values, limit)` to `out`, and count the values that were clipped."""
    edge, clipped = np.float32(limit), np.int32(0)
    for i in range(values.size):
        clipped = np.int32(clipped + (abs(values[i]) > edge))
        out[i] = min(max(values[i], -edge), edge) * gain
    return int(clipped)
