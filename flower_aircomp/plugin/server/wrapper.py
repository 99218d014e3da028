"""A strategy around another that keeps all which that one offers."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, MethodType
from typing import Any

from flwr.serverapp.strategy import Strategy

from flower_aircomp.base.events.flower import ShadowedAttribute
from flower_aircomp.base.events.listeners import warn

_STEPS = ("configure_train", "aggregate_train", "configure_evaluate", "aggregate_evaluate")


@contextlib.contextmanager
def replaced(target: object, methods: Mapping[str, Callable[..., Any]]) -> Iterator[None]:
    """Put `methods` in place of an object's own, for that object alone."""
    attributes = vars(target)
    before = {name: attributes[name] for name in methods if name in attributes}
    attributes.update(methods)
    try:
        yield
    finally:
        for name in methods:
            attributes.pop(name, None)
        attributes.update(before)


class Wrapper(Strategy):
    """Attributes that it lacks are the wrapped `strategy`'s, to read and to set.

    That strategy's own methods, `start` among them, run with its four steps led through ours.
    What a subclass sets in its own methods stays on it.
    """

    def __init__(self, strategy: Strategy) -> None:
        self.strategy = strategy
        if has_own_start(strategy) and not has_own_start(self):
            start = functools.partial(self._own_start)
            vars(self)["start"] = functools.update_wrapper(start, strategy.start)

    def _own_start(self, *arguments: Any, **keywords: Any) -> Any:
        return self._lead(self.strategy.start, *arguments, **keywords)

    def _lead(self, method: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        original = {name: getattr(self.strategy, name) for name in _STEPS}

        def step(name: str, /, *arguments: Any, **keywords: Any) -> Any:
            with replaced(self.strategy, original):
                return getattr(self, name)(*arguments, **keywords)

        with replaced(self.strategy, {name: functools.partial(step, name) for name in _STEPS}):
            return method(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name == "strategy" or name.startswith("__"):
            raise AttributeError(name)
        if name == "initialize_parameters" and not hasattr(self.strategy, name):
            raise AttributeError(
                "This strategy is of Flower's Message API, but a server_fn needs a legacy one. "
                "Leave that unwrapped, and use AirCompServerApp(server_fn=...) for the ServerApp."
            )
        value = getattr(self.strategy, name)
        if inspect.ismethod(value) and value.__self__ is self.strategy:
            return MethodType(lambda _, *args, **named: self._lead(value, *args, **named), self)
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        ours = "strategy" not in vars(self) or name in vars(self) or hasattr(type(self), name)
        if not ours and not self._is_own_method(sys._getframe(1).f_code):  # noqa: SLF001
            setattr(self.strategy, name, value)
            return
        if not ours and name in vars(self.strategy):
            warn(ShadowedAttribute(type(self).__name__, name, type(self.strategy).__name__))
        super().__setattr__(name, value)

    def _is_own_method(self, code: CodeType) -> bool:
        kinds = (kind for kind in type(self).__mro__ if kind is not Wrapper)
        members = (member for kind in kinds for member in vars(kind).values())
        for member in members:
            function = getattr(member, "fset", member)
            if inspect.isfunction(function):
                name = inspect.unwrap(function).__code__.co_qualname
                if f"{code.co_qualname}.".startswith(f"{name}."):
                    return True
        return False


def has_own_start(strategy: Strategy) -> bool:
    """Whether a strategy runs its rounds in a loop of the app's own."""
    module = type(strategy).start.__module__
    return "start" in vars(strategy) or not module.startswith(("flwr.", "flower_aircomp."))
