"""Finding what a user's stage remembers outside the `state` that it is given."""

import functools
import inspect
import random
import zlib
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from flower_aircomp.base.specs import Named

_SAMPLED_VALUES = 2**16
_DEPTH = 4


class HiddenState:
    """A snapshot of users' stages before they work, which later tells what they changed."""

    def __init__(self, *stages: Named) -> None:
        self._before = [
            (stage, _snapshot(stage)) for stage in stages if not is_built_in(type(stage))
        ]

    def changes(self) -> Iterator[tuple[Named, str]]:
        """Yield each stage that remembers something, and where it does."""
        for stage, before in self._before:
            now = _snapshot(stage)
            places = [place for place in now if now[place] != before.get(place)]
            if places:
                yield stage, " and ".join(places[:3])


def is_built_in(kind: type) -> bool:
    """Whether a class is one of ours, or of the libraries that those are built on."""
    return kind.__module__.partition(".")[0] in ("flower_aircomp", "pydantic", "abc", "builtins")


def _snapshot(stage: Named) -> dict[str, Any]:
    attributes = {
        name: value
        for name, value in {**vars(stage), **(stage.__pydantic_private__ or {})}.items()
        if not isinstance(getattr(type(stage), name, None), functools.cached_property)
    }
    return snapshot(attributes, [kind for kind in type(stage).__mro__ if not is_built_in(kind)])


def snapshot(attributes: Mapping[str, Any], kinds: Iterable[type]) -> dict[str, Any]:
    """Summarize each attribute, and each variable that the classes can reach, by its place.

    Two snapshots differ if something was changed between them.
    """
    places = {f"the attribute {name}": value for name, value in attributes.items()}
    for kind in kinds:
        for name, member in vars(kind).items():
            if inspect.isfunction(member):
                places |= _variables(member, set())
            elif not name.startswith(("__", "_abc_", "model_config")):
                places[f"the class attribute {name}"] = member
    return {place: _summary(value, _DEPTH) for place, value in places.items()}


def _variables(function: Any, seen: set[Any]) -> dict[str, Any]:
    """Collect the variables that a function reaches by name, or through its module's functions."""
    seen.add(function)
    reached = {
        name: function.__globals__[name]
        for name in names_in(function.__code__)
        if name in function.__globals__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        reached[name] = getattr(cell, "cell_contents", None) if "empty" not in repr(cell) else None
    places = {f"the variable {name}": value for name, value in reached.items()}
    places[f"a default argument of {function.__name__}"] = function.__defaults__
    for other in filter(inspect.isfunction, reached.values()):
        if other not in seen and other.__globals__ is function.__globals__:
            places |= _variables(other, seen)
    return places


def names_in(code: CodeType) -> list[str]:
    """The global names and the attributes that some code uses, in its inner functions too."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += names_in(constant)
    return names


def _summary(value: Any, depth: int) -> Any:
    if isinstance(value, np.random.Generator):
        value = value.bit_generator.state
    elif isinstance(value, np.random.RandomState | random.Random):
        value = value.__getstate__() or value.getstate()  # type: ignore[union-attr]
    elif hasattr(type(value), "new_tensor"):  # of torch
        value = value.detach().cpu().to_dense().cfloat().resolve_conj().numpy()
    if isinstance(value, np.ndarray):
        return value.shape, zlib.crc32(value.flat[:: value.size // _SAMPLED_VALUES + 1].tobytes())
    if isinstance(value, int | float | complex | str | np.generic) or value is None:
        return repr(value)
    if not depth or isinstance(value, type | ModuleType) or inspect.isroutine(value):
        return None
    if isinstance(value, dict):
        return [(repr(key), _summary(member, depth - 1)) for key, member in value.items()]
    if isinstance(value, list | tuple | set) or type(value).__name__ == "deque":
        return [_summary(member, depth - 1) for member in value]
    if type(value).__module__.partition(".")[0] in ("logging", "functools", "numba"):
        return None
    return _summary(vars(value), depth - 1) if hasattr(value, "__dict__") else None
