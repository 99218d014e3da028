"""What every event is."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import ClassVar, dataclass_transform

KINDS: dict[str, type["Event"]] = {}
"""Each class of events by its name, under which a run folder stores it."""


@dataclass_transform(frozen_default=True)
class Event:
    """Something that the user must be told. A subclass is a dataclass of numbers and text."""

    sentence: ClassVar[str]
    """The wording, with the names of fields in braces."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, frozen=True)
        KINDS[cls.__name__] = cls

    def __str__(self) -> str:
        return " ".join(self.sentence.format_map(vars(self)).split())


class RunWarning(Event):
    """Something that is allowed, but is probably not what the user meant."""

    once_for_each: ClassVar[tuple[str, ...]] = ()
    """The fields for each of whose values a run gives it once. With none, a run gives it once."""

    @property
    def topic(self) -> Hashable:
        """Is equal for the warnings of which a run gives only the first."""
        values = tuple(getattr(self, field) for field in self.once_for_each)
        return type(self).__name__, values


class Failure(Event):
    """The cause with which a run ended."""


class StoredWarning(RunWarning):
    """A warning that another release stored, and of which only the text is known."""

    text: str
    sentence = "{text}"


Warn = Callable[[RunWarning], object]
