"""A client's update: flat, in float32, and measured."""

import itertools
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.frame import Values
from flower_aircomp.uplink.layout import Tensors, flat_base, flat_reals, pieces, update_frames
from flower_aircomp.uplink.transmitter.announcement import Shared

NOT_FINITE = "holds NaN or infinity"
_MARKED_VALUES = 64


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
        """One flat tensor, uncompressed and unmeasured."""
        frames = update_frames(code, Frame(values.size))
        chunks = [values[frame.start : frame.start + frame.count].tobytes() for frame in frames]
        return cls([0, values.size], chunks)

    def values(self) -> Values:
        """All its values, read-only."""
        return np.frombuffer(b"".join(self.chunks), np.float32)

    def norm(self) -> float:
        """Its L2 norm."""
        parts = (np.frombuffer(chunk, np.float32).copy() for chunk in self.chunks)
        return math.sqrt(sum(add_energy(part, 0.0) for part in parts))

    def times(self, factor: float) -> "Update":
        """The update with each value times `factor`."""
        parts = (np.frombuffer(chunk, np.float32) * factor for chunk in self.chunks)
        return Update(self.starts, [part.tobytes() for part in parts])

    def plus(self, values: Values) -> "Update":
        """The update with these flat values added, in the same frames."""
        ends = list(itertools.accumulate(len(chunk) // 4 for chunk in self.chunks))
        parts = np.split(self.values() + values, ends)[:-1]
        return Update(self.starts, [part.tobytes() for part in parts])

    def beyond(self, limits: Sequence[float]) -> Values:
        """What clipping each tensor at its limit cuts off."""
        values = np.frombuffer(bytearray().join(self.chunks), np.float32)
        for index, limit in enumerate(limits):
            part = values[self.starts[index] : self.starts[index + 1]]
            part -= np.clip(part, -limit, limit)
        return values


@dataclass(frozen=True)
class Sizes:
    """What the server is told of the size of an update."""

    peaks: list[float]
    """The largest magnitude in each part that has a range: a tensor, or a compression's block."""
    levels: list[float]
    """What the code scales by: the peaks again, or each part's root mean square."""
    still: list[int]
    """The tensors that are all zero. A compression would spread noise over them."""
    held_back: float
    """The mean square of what the compression left for later."""
    marks: list[int] = field(default_factory=list)
    """A checksum of some of each tensor's values, by which equal tensors are noticed."""
    norm: float | None = None
    """The update's L2 norm, if it was asked for."""
    fresh_peak: float = 0.0
    """For diagnostics: the largest magnitude before the carry and the compression."""
    sent_norm: float | None = None
    """The L2 norm of the values sent, if the norm was asked for."""
    has_carry: bool = False
    """Whether the client has put a residual or a reference of earlier rounds into it."""


@dataclass(frozen=True)
class Prepared:
    """An update that is ready to be sent, and the flat values that its carry will come from."""

    update: Update
    carried: Values | None = None
    """What the client had carried over into this update."""
    held_back: Values | None = None
    """What the compression left for later."""
    taken: Values | None = None
    """What it compressed, if error feedback needs that."""
    fresh: Update | None = None
    """The update before the carry, the compression and any clip, for diagnostics or `revise`."""
    shared: Shared = field(default_factory=Shared)
    """What the stages shared for its round."""


class FlatReader:
    """Reads `tensors - bases + carry` as one run of float32, and measures each tensor."""

    def __init__(
        self,
        names: Sequence[str],
        tensors: Tensors,
        bases: Tensors,
        carry: Values | None = None,
        with_energies: bool = False,
    ) -> None:
        self._names = names
        self._carry = carry
        self._with_energies = with_energies
        self._after = [flat_reals(tensors[name]) for name in names]
        self._before = [
            flat_base(bases[name], tensors[name].dtype) if name in bases else None for name in names
        ]
        self._energies = [0.0] * len(names)
        self.starts = list(itertools.accumulate((after.size for after in self._after), initial=0))
        self.peaks = [0.0] * len(names)
        """Each tensor's largest magnitude among the values read so far."""
        self.fresh_peaks = [0.0] * len(names)
        """Each tensor's largest magnitude without the carry."""

    def read(self, start: int, count: int) -> Values:
        """So many values, from a position on."""
        values = np.empty(count, np.float32)
        for index, in_tensor, in_frame in pieces(self.starts, Frame(count, start=start)):
            part = values[in_frame]
            with np.errstate(all="ignore"):
                peak = self._subtract(index, in_tensor, part)
                self.fresh_peaks[index] = max(self.fresh_peaks[index], peak)
                if self._carry is not None:
                    part += self._carry[start:][in_frame]
                    peak = _peak(part)
            if not math.isfinite(peak):
                raise NotFiniteError(self._names[index])
            self.peaks[index] = max(self.peaks[index], peak)
            if self._with_energies:
                self._energies[index] = add_energy(part, self._energies[index])
        return values

    def _subtract(self, index: int, span: slice, out: Values) -> float:
        """Write a part of one tensor less its base to `out`, and give its peak."""
        new = self._after[index][span]
        base = self._before[index]
        if base is None:
            out[:] = new
            return _peak(out)
        old = base[span]
        np.subtract(new, old, out=out, dtype=np.result_type(new, old, np.float32))
        peak = _peak(out)
        if math.isfinite(peak):
            return peak
        out[unchanged(old, new)] = 0
        return _peak(out)

    def update(self, code: Code) -> Update:
        """Read all values, in the frames of `code`."""
        frames = update_frames(code, Frame(self.starts[-1]))
        chunks = [self.read(frame.start, frame.count).tobytes() for frame in frames]
        return Update(self.starts, chunks)

    def marks(self) -> list[int]:
        """A checksum of some of each tensor's values."""
        marks = []
        for tensor, peak in zip(self._after, self.peaks, strict=True):
            sample = tensor[:: tensor.size // _MARKED_VALUES | 1]
            marks.append(zlib.crc32(sample.tobytes() + repr(peak).encode()))
        return marks

    def norm(self) -> float:
        """The L2 norm of all values."""
        return math.sqrt(sum(self._energies))

    def root_mean_squares(self) -> list[float]:
        """Of each tensor."""
        pairs = zip(self._energies, self._after, strict=True)
        return [math.sqrt(energy / max(tensor.size, 1)) for energy, tensor in pairs]


def unchanged(before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.bool_]:
    """Where values are as they were. A mask may hold infinities or NaN from the start."""
    return np.asarray((after == before) | (np.isnan(after) & np.isnan(before)))


def has_diverged(before: NDArray[Any] | None, after: NDArray[Any]) -> bool:
    """Whether a value has become NaN or infinite. With nothing `before`, only NaN tells."""
    if after.dtype.kind not in "fc":
        return False
    finite = np.isfinite(after)
    if finite.all():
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
def add_energy(values: Values, energy: float) -> float:
    """`energy` plus the values' sum of squares, added in their order."""
    for i in range(values.size):
        energy += np.float64(values[i]) ** 2
    return energy


@kernel
def measure_tensors(
    rows: Values, starts: NDArray[np.int64], with_energies: bool
) -> tuple[NDArray[np.float32], NDArray[np.float64], NDArray[np.uint32]]:
    """For an update in each row, what a `FlatReader` measures: peaks, energies and marks."""
    shape = len(rows), starts.size - 1
    peaks = np.empty(shape, np.int32)
    energies = np.zeros(shape)
    marks = np.empty(shape, np.uint32)
    for row in range(shape[0]):
        for tensor in range(shape[1]):
            values = rows[row][starts[tensor] : starts[tensor + 1]]
            bits = values.view(np.int32)
            peaks[row, tensor] = _largest_bits(bits)
            if with_energies:
                energies[row, tensor] = add_energy(values, 0.0)
            mark = int(peaks[row, tensor])
            for i in range(0, bits.size, bits.size // _MARKED_VALUES | 1):
                mark = mark * 31 + bits[i]
            marks[row, tensor] = mark & 0xFFFFFFFF
    return peaks.view(np.float32), energies, marks
