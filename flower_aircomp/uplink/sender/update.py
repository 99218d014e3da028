"""A sender's update: flat, in float32, and measured."""

import itertools
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Compression, Window
from flower_aircomp.uplink.compressing import compress, sent_starts
from flower_aircomp.uplink.layout import Layout, Tensors, pieces, update_frames

NOT_FINITE = "holds NaN or infinity"
AROUND_THE_NOISE = (
    "would bypass the channel, so that privacy would not cover it. Leave it out of the updates, or "
    "out of bypass. In place of BatchNorm, use GroupNorm"
)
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
        return cls(
            [0, values.size], [values[f.start : f.start + f.count].tobytes() for f in frames]
        )

    def within(self, most: float) -> "Update":
        """Scaled down to this L2 norm, if it has a larger one. The margin is for rounding."""
        parts = [np.frombuffer(chunk, np.float32) for chunk in self.chunks]
        norm = math.sqrt(sum(_add_energy(part.copy(), 0.0) for part in parts)) * (1 + 1e-6)
        if norm <= most:
            return self
        return Update(self.starts, [(part * (most / norm)).tobytes() for part in parts])

    def beyond(self, limits: Sequence[float]) -> Values:
        """What clipping each tensor at its limit cuts off."""
        values = np.frombuffer(bytearray().join(self.chunks), np.float32)
        for index, limit in enumerate(limits):
            part = values[self.starts[index] : self.starts[index + 1]]
            part -= np.clip(part, -limit, limit)
        return values


@dataclass(frozen=True)
class Sizes:
    """All that the receiver is told of an update."""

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


@dataclass(frozen=True)
class Wanted:
    """What the settings ask of a sender."""

    error_feedback: bool = False
    norm: bool = False
    diagnostics: bool = False
    clip: float | None = None
    """For privacy: the largest L2 norm to send. Nothing is then told of the update."""


@dataclass(frozen=True)
class Measured:
    """An update that is ready to be sent."""

    update: Update
    sizes: Sizes
    held_back: Values | None = None
    taken: Values | None = None
    """The values that were compressed, if they were asked for."""
    fresh: Update | None = None
    """For diagnostics: the update before the carry and the compression, if those changed it."""


class _Flat:
    """Reads `tensors - bases + carry` as one run of float32, and measures each tensor."""

    def __init__(
        self,
        names: Sequence[str],
        tensors: Tensors,
        bases: Tensors,
        carry: Values | None,
        energies: bool,
    ) -> None:
        self._names, self._carry, self._with_energies = names, carry, energies
        self._after = [tensors[name].reshape(-1) for name in names]
        self._before = [bases[name].reshape(-1) if name in bases else None for name in names]
        self.starts = list(itertools.accumulate((one.size for one in self._after), initial=0))
        self.peaks, self._energies = [0.0] * len(names), [0.0] * len(names)

    def read(self, start: int, count: int) -> Values:
        values = np.empty(count, np.float32)
        for index, in_tensor, in_frame in pieces(self.starts, Frame(count, start=start)):
            new, base, part = self._after[index][in_tensor], self._before[index], values[in_frame]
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
                if self._carry is not None:
                    part += self._carry[start:][in_frame]
                    peak = _peak(part)
            if not math.isfinite(peak):
                raise NotFiniteError(self._names[index])
            self.peaks[index] = max(self.peaks[index], peak)
            if self._with_energies:
                self._energies[index] = _add_energy(part, self._energies[index])
        return values

    def update(self, code: Code) -> Update:
        frames = update_frames(code, Frame(self.starts[-1]))
        return Update(self.starts, [self.read(f.start, f.count).tobytes() for f in frames])

    def marks(self) -> list[int]:
        samples = (one[:: one.size // _MARKED_VALUES | 1].tobytes() for one in self._after)
        return [
            zlib.crc32(one + repr(peak).encode())
            for one, peak in zip(samples, self.peaks, strict=True)
        ]

    def norm(self) -> float:
        return math.sqrt(sum(self._energies))

    def levels(self, rms: bool) -> list[float]:
        sizes = (max(one.size, 1) for one in self._after)
        roots = [math.sqrt(e / size) for e, size in zip(self._energies, sizes, strict=True)]
        return roots if rms else self.peaks


def measure_update(
    layout: Layout,
    tensors: Tensors,
    bases: Tensors,
    code: Code,
    compression: Compression,
    whole: Window,
    carry: Values | None = None,
    wanted: Wanted | None = None,
) -> Measured:
    """Compress `tensors - bases + carry`, in the round of `whole`. A missing base is zero."""
    keep, norm, diagnostics, clip = vars(wanted or Wanted()).values()
    if clip and (floats := [k for k in layout.bypassed if np.dtype(layout.dtypes[k]).kind in "fc"]):
        raise SettingError(f"The array '{floats[0]}' {AROUND_THE_NOISE}.")
    flat = own = _Flat(
        layout.names, tensors, bases, carry, norm or (code.unit_rms and compression.transparent)
    )
    held_back = taken = None
    if not compression.transparent:
        sent, held_back, taken = compress(
            compression, replace(whole, count=flat.starts[-1]), flat.read, keep
        )
        cuts = sent_starts(compression, flat.starts)
        parts = {f"{a} to {b}, once compressed,": sent[a:b] for a, b in itertools.pairwise(cuts)}
        own = _Flat(list(parts), parts, {}, None, code.unit_rms)
    update, fresh, plain = own.update(code), None, flat
    if diagnostics and (carry is not None or own is not flat or clip):
        fresh = (plain := _Flat(layout.names, tensors, bases, None, False)).update(code)
    if clip:
        nothing, peak = [0.0] * len(own.peaks), max(plain.peaks, default=0.0) * diagnostics
        sizes = Sizes(nothing, nothing, [], 0.0, [0] * len(layout.names), None, peak)
        return Measured(update.within(clip), sizes, held_back, taken, fresh)
    sizes = Sizes(
        own.peaks,
        own.levels(code.unit_rms),
        [index for index, peak in enumerate(flat.peaks) if not peak],
        0.0 if held_back is None else _add_energy(held_back, 0.0) / max(held_back.size, 1),
        flat.marks(),
        flat.norm() if norm else None,
        max(plain.peaks, default=0.0),
    )
    return Measured(update, sizes, held_back, taken, fresh)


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
