"""The variables outside an object that its methods can change: global, enclosed, of its class."""

import contextlib
import inspect
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from flower_aircomp.base.hidden_state import names_in
from flower_aircomp.base.user_modules import is_users

Variable = tuple[Any, str]
"""What holds it, and its name. That is a module's dict, a class or a closure's cell."""


def write(variable: Variable, value: Any) -> None:
    """Bind it to a value."""
    holder, name = variable
    holder.__setitem__(name, value) if isinstance(holder, dict) else setattr(holder, name, value)


def outer_variables(owner: object) -> Iterator[tuple[Variable, Any]]:
    """Those with data in them, each with its value, in all of the app's code that `owner` names."""
    waiting, seen = [type(owner), *vars(owner).values()], set[object]()
    while waiting:
        one = waiting.pop()
        one = getattr(one, "__func__", one) if inspect.isroutine(one) else one
        if id(one) in seen:
            continue
        seen.add(id(one))
        waiting += one.__bases__ if isinstance(one, type) else ()
        for (holder, name), value in _variables_of(one):
            if inspect.isroutine(value) or isinstance(value, type | ModuleType | property):
                waiting.append(value)
            elif (id(holder), name) not in seen:
                seen.add((id(holder), name))
                yield (holder, name), value


def _is_apps(one: object) -> bool:
    module = one if isinstance(one, ModuleType) else inspect.getmodule(one)
    return not module or module.__name__ == "__main__" or is_users(vars(module).get("__file__"))


def _variables_of(one: Any) -> Iterator[tuple[Variable, Any]]:
    if isinstance(one, type) and _is_apps(one):
        yield from (
            ((one, k), v) for k, v in vars(one).items() if k[:2] != "__" and k != "_abc_impl"
        )
    elif inspect.isfunction(one) and _is_apps(one):
        names = [name for name in names_in(one.__code__) if name[:2] != "__"]
        used = [one.__globals__.get(name) for name in names]
        modules = [vars(own) for own in used if isinstance(own, ModuleType) and _is_apps(own)]
        for space in (one.__globals__, *modules):
            yield from (((space, name), space[name]) for name in names if name in space)
        for cell in one.__closure__ or ():
            with contextlib.suppress(ValueError):  # it is empty
                yield (cell, "cell_contents"), cell.cell_contents
