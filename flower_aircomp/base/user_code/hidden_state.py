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

_SAMPLED_VALUES, _DEPTH = 2**16, 4


class HiddenState:
    """Made before the stages work. Afterwards it tells what they changed."""

    def __init__(self, *stages: Named) -> None:
        self._before = [(one, _snapshot(one)) for one in stages if not is_built_in(type(one))]

    def changes(self) -> Iterator[tuple[Named, str]]:
        """Each stage that remembers something, and where."""
        for stage, before in self._before:
            now = _snapshot(stage)
            if places := [place for place in now if now[place] != before.get(place)]:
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
    """By its place, a summary of each attribute, and of each variable that the classes can reach.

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
    """Those that a function can reach by name, or through the functions beside it that it calls."""
    seen.add(function)
    found = {
        name: function.__globals__[name]
        for name in names_in(function.__code__)
        if name in function.__globals__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        found[name] = getattr(cell, "cell_contents", None) if "empty" not in repr(cell) else None
    places = {f"the variable {name}": value for name, value in found.items()}
    places[f"a default argument of {function.__name__}"] = function.__defaults__
    for other in filter(inspect.isfunction, found.values()):
        if other not in seen and other.__globals__ is function.__globals__:
            places |= _variables(other, seen)
    return places


def names_in(code: CodeType) -> list[str]:
    """The global names and the attributes that some code uses, in its inner functions too."""
    inner = (one for one in code.co_consts if isinstance(one, CodeType))
    return [*code.co_names, *(name for one in inner for name in names_in(one))]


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
