"""Rows of a random orthonormal map: random signs, then a Hadamard transform of each block."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import inline, kernel
from flower_aircomp.base.numerics.streams import random_bits
from flower_aircomp.codes.frame import Values
from flower_aircomp.compression.compression import Window

BLOCK = 4096


def block_for(count: int) -> int:
    """Return the smallest block size that holds so many values, or else the largest there is."""
    return min(BLOCK, 1 << (count - 1).bit_length())


@dataclass(frozen=True)
class Projection:
    """A map that gives `kept` of the rotated values of each block.

    Blocks are a power of two long, and the last is padded.
    """

    block: int
    kept: int
    signs: np.uint64
    rows: NDArray[np.uint32]
    """The kept rows, which each block XORs with a random mask. Empty if all are kept."""

    @classmethod
    def drawn(cls, block: int, kept: int, window: Window, purpose: str) -> Self:
        """Draw the map that clients and server share in this window."""
        rows: Any = []
        if kept < block:
            rows = window.generator(f"{purpose} rows").choice(block, kept, replace=False)
        return cls(block, kept, window.key(f"{purpose} signs"), np.array(rows, np.uint32))

    def apply(self, values: Values) -> Values:
        """Return the kept rows' values, block after block."""
        out = np.empty(-(-values.size // self.block) * self.kept, np.float32)
        _apply(values, self.signs, self.rows, self.block, out)
        return out

    def transpose(self, projected: Values, count: int, scale: float = 1.0) -> Values:
        """Return `scale` times the shortest `count` values that have these projections."""
        out = np.empty(count, np.float32)
        self.transpose_into(projected, out, scale)
        return out

    def transpose_into(self, projected: NDArray[Any], out: NDArray[Any], scale: float = 1) -> None:
        """Write what `transpose` gives into `out`, in the precision of `out`."""
        factor = out.dtype.type(scale * self.block**-0.5)
        _transpose(projected, self.signs, self.rows, self.block, factor, out)


@inline
def _pass_of_four(source: Values, target: Values) -> None:
    """Do two stages of the transform in Pease's form, whose passes are alike and all vectorize."""
    n = source.size // 4
    first = source[:n]
    second = source[n : 2 * n]
    third = source[2 * n : 3 * n]
    fourth = source[3 * n :]
    for i in range(n):
        a = first[i] + third[i]
        b = second[i] + fourth[i]
        c = first[i] - third[i]
        d = second[i] - fourth[i]
        place = np.uint64(4 * i)
        target[place] = a + b
        target[place + np.uint64(1)] = a - b
        target[place + np.uint64(2)] = c + d
        target[place + np.uint64(3)] = c - d


@inline
def _transform(values: Values, spare: Values) -> Values:
    """Return the unscaled Hadamard transform, which ends up in one of the two arrays."""
    left = values.size
    while left >= 4:
        _pass_of_four(values, spare)
        values, spare = spare, values
        left //= 4
    if left == 1:
        return values
    half = values.size // 2
    for i in range(half):
        first = values[i]
        second = values[half + i]
        spare[2 * i] = first + second
        spare[2 * i + 1] = first - second
    return spare


@inline
def _sign(source: Values, key: np.uint64, start: int, scale: np.float32, target: Values) -> None:
    position = np.uint32(start)
    for i in range(min(source.size, target.size)):
        target[i] = source[i] * (scale if random_bits(key, position) & np.uint32(1) else -scale)
        position = np.uint32(position + 1)


@inline
def _mask(key: np.uint64, index: int, block: int) -> np.uint32:
    return np.uint32(random_bits(~key, np.uint32(index)) & np.uint32(block - 1))


@kernel
def _apply(
    values: Values, key: np.uint64, rows: NDArray[np.uint32], block: int, out: Values
) -> None:
    work = np.empty(block, np.float32)
    spare = np.empty(block, np.float32)
    kept = rows.size or block
    scale = np.float32(block**-0.5)
    for index in range(out.size // kept):
        part = values[index * block : (index + 1) * block]
        projected = out[index * kept : (index + 1) * kept]
        _sign(part, key, index * block, scale, work)
        work[part.size :] = 0
        rotated = _transform(work, spare)
        mask = _mask(key, index, block)
        for i in range(rows.size):
            projected[i] = rotated[rows[i] ^ mask]
        for i in range(0 if rows.size else block):
            projected[i] = rotated[i]


@kernel
def _transpose(
    projected: Values,
    key: np.uint64,
    rows: NDArray[np.uint32],
    block: int,
    scale: Any,
    out: Values,
) -> None:
    work = np.empty(block, out.dtype)
    spare = np.empty(block, out.dtype)
    kept = rows.size or block
    for index in range(projected.size // kept):
        part = projected[index * kept : (index + 1) * kept]
        mask = _mask(key, index, block)
        work[:] = 0
        for i in range(rows.size):
            work[rows[i] ^ mask] = part[i]
        for i in range(0 if rows.size else block):
            work[i] = part[i]
        _sign(_transform(work, spare), key, index * block, scale, out[index * block :])
