"""Putting the mean's tensors together, from the channel and from beside it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from flower_aircomp.uplink.layout import Layout, Tensors, flat_base, flat_reals


class Piece(NamedTuple):
    """A decoded run of the values of one tensor, or of one part of those sent."""

    tensor: int
    span: slice
    mean: NDArray[Any]

    def write_to(self, flat: NDArray[Any], starts: Sequence[int]) -> None:
        """Write it to its place among all values, whose tensors begin at `starts`."""
        flat[starts[self.tensor] :][self.span] = self.mean


class Mean:
    """The tensors that went over the air: each its base, if it has one, plus the decoded mean."""

    def __init__(self, layout: Layout, bases: Tensors) -> None:
        self.tensors = {
            name: np.empty(layout.shapes[name], layout.dtypes[name]) for name in layout.names
        }
        self._names = layout.names
        self._bases = {
            name: flat_base(bases[name], layout.dtypes[name])
            for name in layout.names
            if name in bases
        }

    def take(self, piece: Piece) -> None:
        """Fill in one piece."""
        name = self._names[piece.tensor]
        base = self._bases[name][piece.span] if name in self._bases else 0.0
        with np.errstate(over="ignore"):
            np.add(base, piece.mean, out=flat_reals(self.tensors[name])[piece.span])


def average(
    tensors: Sequence[NDArray[Any]], weights: Sequence[float], anchor: NDArray[Any]
) -> NDArray[Any]:
    """The weighted mean, in double precision. It is exact where all equal the `anchor`."""
    total = sum(weights)
    base = anchor.astype(np.result_type(anchor, np.float64))
    base = np.where(np.isfinite(base), base, 0)
    with np.errstate(invalid="ignore"):
        pairs = zip(weights, tensors, strict=True)
        steps = (weight / total * (tensor - base) for weight, tensor in pairs)
        return np.asarray(base + sum(steps))


def as_dtype(values: NDArray[Any], dtype: DTypeLike, like: NDArray[Any] | None) -> NDArray[Any]:
    """`values`, rounded if `dtype` is whole. What is unchanged from `like` is taken from there."""
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        values = values >= 0.5
    elif dtype.kind in "iu":
        edges = np.iinfo(dtype.str)
        whole = np.clip(np.rint(values), edges.min, np.nextafter(edges.max + 1.0, 0)).astype(dtype)
        # Large integers do not survive a float.
        values = whole if like is None else np.where(values == like, like.astype(dtype), whole)
    return np.asarray(values, dtype)
