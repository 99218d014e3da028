"""Trying an aggregation on made-up results, to see whether it needs only their weighted mean."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flwr.app import Array
from flwr.common import Parameters, parameters_to_ndarrays
from numpy.typing import NDArray

from flower_aircomp.base.streams import generator
from flower_aircomp.plugin.arrays import view, views

Arrays = Mapping[str, Array]
Attempt = Callable[[Sequence[Arrays]], tuple[Arrays | None, Mapping[str, Any]]]
"""From each client's arrays to the new model, and by name whatever else was computed or kept."""

# So large that a limit on an update's norm binds, and that rounding does not matter.
_SCALE = 100
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Verdict:
    """What a trial showed."""

    wrong: bool = False
    """Whether the model depends on more than the weighted mean."""
    traces: tuple[str, ...] = ()
    """The other things that do."""
    doubt: str = ""
    """Why the trial tells little."""


def try_made_up(attempt: Attempt, mean: Arrays, weights: Sequence[float], real: Arrays) -> Verdict:
    """Set equal results against unequal ones of the same weighted mean.

    `real` is the model that came of the true `mean`.
    """
    equal, unequal = _made_up(mean, np.array(weights) / sum(weights))
    try:
        wanted, wanted_rest = attempt(equal)
    except Exception as error:
        return Verdict(doubt=f"it raised {type(error).__name__}: {error}")
    if wanted is None:
        return Verdict(doubt="it gave no model")
    try:
        got, rest = attempt(unequal)
    except Exception:
        got, rest = None, {}
    if got is None:
        return Verdict(wrong=True)
    traces = tuple(key for key in rest if _numbers_differ(rest[key], wanted_rest.get(key)))
    if not _models_differ(got, wanted, real):
        return Verdict(traces=traces)
    first, again = views(wanted), views(attempt(equal)[0] or {})
    noise = max((_largest(again[k] - 1.0 * first[k]) for k in first.keys() & again), default=0)
    if _models_differ(got, wanted, real, 10 * noise):
        return Verdict(wrong=True)
    return Verdict(doubt="it draws random numbers that no seed fixes")


def _made_up(mean: Arrays, shares: NDArray[np.float64]) -> tuple[list[Arrays], list[Arrays]]:
    rng, centre = generator(0, "made-up results"), dict(mean)
    unequal = [dict(mean) for _ in shares]
    for name, values in views(mean).items():
        if values.dtype.kind == "f":
            scale, dtype = _SCALE * max(1, _largest(values)), np.result_type(values, np.float32)
            middle = np.asarray(values + scale * rng.uniform(1, 2, values.shape))
            # Skewed, so that no median or trimmed mean is the mean, and of both signs.
            direction = np.asarray(scale * rng.choice([-1.0, 1.0], values.shape))
            steps = 4 * rng.permutation(np.linspace(0, 1.5, shares.size) ** 3)
            steps -= shares @ steps
            # Every second value is 0 in one result, as those of a pruned model are.
            middle.flat[1::2] = -steps[np.abs(steps).argmax()] * direction.flat[1::2]
            centre[name] = Array(np.asarray(middle, dtype))
            for own, step in zip(unequal, steps, strict=True):
                own[name] = Array(np.asarray(middle + step * direction, dtype))
    return [centre] * len(shares), list(unequal)


def _largest(values: NDArray[Any]) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _differs(got: NDArray[Any], wanted: NDArray[Any], tolerance: float) -> bool:
    """A threshold on the mean may tip for a rare value by rounding alone."""
    if got.shape != wanted.shape:
        return True
    far = ~np.isclose(got, wanted, rtol=0, atol=tolerance, equal_nan=True)
    return bool(far.sum() > 0.01 * far.size)


def _models_differ(got: Arrays, wanted: Arrays, real: Arrays, noise: float = 0.0) -> bool:
    own, before = views(got), views(real)
    for name, values in views(wanted).items():
        base = before[name] if name in before and before[name].shape == values.shape else 0
        with np.errstate(invalid="ignore"):
            moved = _largest(values * 1.0 - base)
        rounding = 16 * np.finfo(np.result_type(values, np.float16)).eps * _largest(values * 1.0)
        if name not in own or _differs(own[name], values, _TOLERANCE * moved + rounding + noise):
            return True
    return False


def _numbers_differ(got: Any, wanted: Any) -> bool:
    own, others = list(_numbers(got)), list(_numbers(wanted))
    return len(own) != len(others) or any(
        _differs(one, other, 10 * _TOLERANCE * _largest(other))
        for one, other in zip(own, others, strict=True)
    )


def _numbers(value: Any, depth: int = 6) -> Iterator[NDArray[Any]]:
    """The floats in a value, at any depth."""
    if isinstance(value, Array | Parameters):
        value = view(value) if isinstance(value, Array) else parameters_to_ndarrays(value)
    elif hasattr(type(value), "detach"):
        value = value.detach().cpu().float().numpy()
    elif dataclasses.is_dataclass(value) and hasattr(value, "__dict__"):
        value = vars(value)
    if isinstance(value, float | np.ndarray | np.floating) and np.asarray(value).dtype.kind == "f":
        yield np.asarray(value)
    elif depth and isinstance(value, Mapping | list | tuple):
        for member in value.values() if isinstance(value, Mapping) else value:
            yield from _numbers(member, depth - 1)
