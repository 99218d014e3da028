"""What each reader of gains gives."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text import first_few

AXES = ("round", "client", "subcarrier", "antenna")
_OTHER_WORDS = {
    "round": ("time", "t", "slot", "timeslot", "epoch", "iteration", "step", "frame", "sample"),
    "client": ("user", "device", "ue", "node", "worker", "partition"),
    "subcarrier": ("carrier", "tone", "sc"),
    "antenna": ("ant", "rx"),
}


@dataclass(frozen=True)
class Stored:
    """The numbers in a file, before their axes and their unit are known."""

    values: NDArray[Any]
    names: Sequence[str] = ()
    """Of the array or the columns, which may tell of a unit."""
    has_no_vectors: bool = False
    """Whether the format stores a list as one row or column."""
    axes: tuple[str, ...] = ()
    """If the file names them."""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    rearranged: bool = False
    """Whether a table holds numbers that are no gains by themselves."""


def axis_named(word: str) -> str | None:
    """The one of `AXES` that a clean word means.

    >>> axis_named("users"), axis_named("round-index"), axis_named("user-1")
    ('client', 'round', None)
    """
    for end in ("id", "index", "idx", "number", "no", "s", "-"):
        word = word.removesuffix(end)
    return next((axis for axis in AXES if word in (axis, *_OTHER_WORDS[axis])), None)


def chosen(path: Path, names: Iterable[str], variable: str) -> str:
    """The name that `variable` means. Without one: the only name, or else `gains` or `h`."""
    names, usual = list(names), (variable.lower().strip("/"),) if variable else ("gains", "h")
    found = [name for name in names if variable and name == variable]
    found = found or [name for name in names if name.lower() in usual] or names * (not variable)
    if len(found) != 1:
        advice = f"Choose one, as in variable={names[0]}." if names else "Save a matrix of numbers."
        raise SettingError(f"{path} holds {first_few(names) or 'no array'}. {advice}")
    return found[0]
