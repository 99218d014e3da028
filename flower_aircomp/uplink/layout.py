"""Which tensors go over the air, and where each lies in the flat update."""

import bisect
import functools
import hashlib
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.framing import frames

# Small enough that a frame stays in the processor's cache from one pass to the next.
FRAME_SAMPLES = 2**19

Tensors = Mapping[str, NDArray[Any]]


def flat_reals(tensor: NDArray[Any]) -> NDArray[Any]:
    """Return a tensor's values in a row. A complex value is its real and its imaginary part."""
    if tensor.dtype.kind == "c":
        return np.ascontiguousarray(tensor).reshape(-1).view(tensor.real.dtype)
    return tensor.reshape(-1)


def flat_base(base: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """Return `flat_reals` of the tensor from which one of this dtype is a change."""
    needs_cast = np.dtype(dtype).kind == "c" and base.dtype.kind != "c"
    return flat_reals(base.astype(dtype) if needs_cast else base)


def matches(name: str, patterns: str) -> bool:
    """Whether one of the `patterns`, which have commas between them, fits a tensor's name."""
    listed = filter(None, patterns.split(","))
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in listed)


@dataclass(frozen=True)
class Layout:
    """The tensors of an update."""

    shapes: dict[str, tuple[int, ...]]
    dtypes: dict[str, str]
    names: list[str]
    """Those that go over the air, in the order in which they do."""
    constant: list[str] = field(default_factory=list)
    """Tensors of integers that `bypass` does not name. No client may change them."""

    @classmethod
    def of(
        cls, tensors: Tensors, bypass: str, spared: Collection[str] = (), order: Sequence[str] = ()
    ) -> Self:
        """Real and complex tensors go over the air, unless they are `spared` or fit `bypass`.

        Those named in `order` go first, and the rest by name.
        """
        floats = {name for name, tensor in tensors.items() if tensor.dtype.kind in "fc"}
        integers = (name for name, tensor in tensors.items() if name not in floats and tensor.ndim)
        on_air = {name for name in floats.difference(spared) if not matches(name, bypass)}
        return cls(
            {name: tensor.shape for name, tensor in tensors.items()},
            {name: tensor.dtype.str for name, tensor in tensors.items()},
            [name for name in dict.fromkeys([*order, *sorted(on_air)]) if name in on_air],
            [name for name in integers if not matches(name, bypass)],
        )

    @functools.cached_property
    def digest(self) -> str:
        """Equal for updates that can be added."""
        text = repr((sorted(self.shapes.items()), self.names))
        text += "".join(name for name in self.names if self._is_complex(name))
        return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()

    def _is_complex(self, name: str) -> bool:
        return np.dtype(self.dtypes[name]).kind == "c"

    @functools.cached_property
    def bypassed(self) -> list[str]:
        """The tensors that skip the channel."""
        on_air = set(self.names)
        return [name for name in self.shapes if name not in on_air]

    @functools.cached_property
    def starts(self) -> list[int]:
        """Where each tensor of `names` begins among the real values, and where the last ends."""
        sizes = (math.prod(self.shapes[name]) * (1 + self._is_complex(name)) for name in self.names)
        return list(itertools.accumulate(sizes, initial=0))


def pieces(starts: list[int], frame: Frame) -> Iterator[tuple[int, slice, slice]]:
    """The tensors in a frame: each one's index, its part in the tensor, and that in the frame."""
    end = frame.start + frame.count
    for index in range(bisect.bisect_right(starts, frame.start) - 1, len(starts) - 1):
        first = max(starts[index], frame.start)
        last = min(starts[index + 1], end)
        if first >= end:
            break
        if last > first:
            in_tensor = slice(first - starts[index], last - starts[index])
            yield index, in_tensor, slice(first - frame.start, last - frame.start)


def update_frames(code: Code, whole: Frame) -> list[Frame]:
    """The frames in which an update is held, sent and decoded."""
    size = int(FRAME_SAMPLES / code.rate_in_uses)
    return [whole] if 0 < whole.count <= size // 2 else list(frames(code, whole, size))
