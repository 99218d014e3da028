"""Finding BatchNorm's running statistics among tensors whose names do not say what they are."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from flower_aircomp.uplink.layout import Tensors

MEAN = "running_mean"
VARIANCE = "running_var"

Run = Sequence[NDArray[Any]]


def running_statistics(tensors: Tensors, by_value: bool = True) -> dict[str, str]:
    """By a tensor's name, the usual name of the statistic that it holds.

    A layer lists its scale, shift, mean and variance, and torch's then a 0-d counter. Keras's has
    no counter, so it is known `by_value` alone, which needs a model and not a difference of two. It
    may lack its scale or its shift.
    """
    names = list(tensors)
    arrays = list(tensors.values())
    statistics = dict[str, str]()
    for end in range(2, len(names) + 1):
        two = arrays[end - 2 : end]
        four = arrays[max(end - 4, 0) : end]
        if not _vectors(two):
            continue
        indexed = names[end - 1][-1:].isdigit()
        whole = len(four) == 4 and _vectors(four)
        if end < len(arrays) and arrays[end].ndim == 0 and arrays[end].dtype.kind in "iu":
            is_layer = (whole and indexed) or (by_value and _filled(two, 0, 1))
        elif by_value and whole:
            last = end == len(arrays) or arrays[end].shape != two[0].shape
            is_layer = _filled(four, 1, 0, 0, 1) or (indexed and last and _trained(four))
        else:
            is_layer = False
        if by_value and indexed and not is_layer:
            is_layer = _ends_a_short_layer(arrays[max(end - 3, 0) : end], arrays[end : end + 1])
        if is_layer:
            statistics |= {names[end - 2]: MEAN, names[end - 1]: VARIANCE}
    return statistics


def _ends_a_short_layer(three: Run, following: Run) -> bool:
    """Whether three vectors end in zeros and ones, and those ones are no LayerNorm's scale."""
    if len(three) < 3 or not (_vectors(three) and _filled(three[1:], 0, 1)):
        return False
    return not (following and _vectors([three[0], *following]) and _filled(following, 0))


def _vectors(run: Run) -> bool:
    return all(array.dtype.kind == "f" and array.shape == run[0].shape for array in run) and (
        run[0].ndim == 1 and run[0].size > 0
    )


def _filled(run: Run, *values: float) -> bool:
    return all((array == value).all() for array, value in zip(run, values, strict=True))


def _trained(run: Run) -> bool:
    """A scale that is mostly above 0, a shift or a mean of both signs, and a variance."""
    scale, shift, mean, variance = run
    signed = min(shift.min(), mean.min()) < 0
    return bool(variance.size > 1 and variance.min() > 0 and signed and (scale > 0).mean() > 0.8)
