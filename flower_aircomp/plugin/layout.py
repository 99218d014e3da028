"""Which tensors go over the air, and where each lies in the flat update."""

import bisect
import io
import itertools
import math
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from flwr.app import Array
from numpy.typing import NDArray

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.framing import frames

# Small enough that a frame stays in the processor's cache from one pass to the next.
FRAME_SAMPLES = 2**19


def flat_view(array: Array) -> NDArray[Any]:
    """An Array's values in C order. `Array.numpy` would copy them."""
    stream = io.BytesIO(array.data)
    if array.stype != "numpy.ndarray" or np.lib.format.read_magic(stream) != (1, 0):
        return array.numpy().reshape(-1)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    values = np.frombuffer(array.data, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F").reshape(-1) if fortran else values


class Layout:
    """Float tensors go over the air, in the model's order, unless a `bypass` pattern names them."""

    def __init__(self, model: Mapping[str, Array], bypass: str) -> None:
        self.model = dict(model)
        patterns = bypass.split(",") if bypass else []
        self.bypassed = [
            name
            for name, array in model.items()
            if np.dtype(array.dtype).kind != "f" or any(fnmatchcase(name, p) for p in patterns)
        ]
        self.names = [name for name in model if name not in self.bypassed]
        sizes = [math.prod(model[name].shape) for name in self.names]
        self.starts = list(itertools.accumulate(sizes, initial=0))
        self.size = self.starts[-1]

    def check(self, arrays: Mapping[str, Array], names: list[str]) -> None:
        """Refuse `arrays` unless they are these tensors of the model, in their shapes."""
        if odd := sorted(set(arrays) ^ set(names)):
            raise AirCompError(f"its arrays' names differ from the model's, in {odd[:5]}")
        for name in names:
            got, wanted = tuple(arrays[name].shape), tuple(self.model[name].shape)
            if got != wanted:
                raise AirCompError(f"its array '{name}' has shape {got}, not the model's {wanted}")
            if np.dtype(arrays[name].dtype).kind not in "biufc":
                raise AirCompError(f"its array '{name}' does not hold numbers")
            if name in self.bypassed and has_diverged(self.model[name], arrays[name]):
                raise not_finite(name)


NOT_FINITE = "holds NaN or infinity"


def has_diverged(before: Array, after: Array) -> bool:
    """Whether a value has become NaN or infinite. A mask may hold infinities from the start."""
    values = flat_view(after)
    odd = ~np.isfinite(values)
    return bool(odd.any() and (values[odd] != flat_view(before)[odd]).any())


def not_finite(name: str) -> AirCompError:
    """The error for a tensor that has diverged."""
    return AirCompError(f"its array '{name}' {NOT_FINITE}")


def pieces(starts: list[int], frame: Frame) -> Iterator[tuple[int, slice, slice]]:
    """The tensors in a frame: each one's index, its part in the tensor, and that in the frame."""
    end = frame.start + frame.count
    for index in range(bisect.bisect_right(starts, frame.start) - 1, len(starts) - 1):
        first, last = max(starts[index], frame.start), min(starts[index + 1], end)
        if first >= end:
            break
        if last > first:
            in_tensor = slice(first - starts[index], last - starts[index])
            yield index, in_tensor, slice(first - frame.start, last - frame.start)


def update_frames(code: Code, whole: Frame) -> list[Frame]:
    """The frames in which an update is held, sent and decoded."""
    return list(frames(code, whole, int(FRAME_SAMPLES / code.rate_in_uses)))
