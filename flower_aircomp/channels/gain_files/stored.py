"""What each reader of gains gives."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.names import first_few, words_in

AXES = ("round", "client", "subcarrier", "antenna")
USUAL_NAMES = ("gains", "h")
_SENDERS = ("src", "sender", "from", "mac", "addr", "deveui", "mote", "sensor", "station")
"""As logs of packets name them."""
_OTHER_WORDS = {
    "round": ("time", "t", "slot", "timeslot", "epoch", "iteration", "step", "frame", "sample"),
    "client": ("user", "device", "ue", "node", "worker", "partition", *_SENDERS),
    "subcarrier": ("carrier", "tone", "sc"),
    "antenna": ("ant", "rx"),
}
_PARTS = (("re", "im"), ("real", "imag"), ("real", "imaginary"), ("i", "q"), ("r", "i"))


@dataclass(frozen=True)
class StoredGains:
    """The numbers in a file, before their axes and their unit are known."""

    values: NDArray[Any]
    has_no_vectors: bool = False
    """Whether the format stores a list as one row or column."""
    axes: tuple[str, ...] = ()
    """Those of a table whose header names some. They stand in place of the option `axes`."""
    notes: Sequence[str] = ()
    by_client: bool = False
    """Whether they are a cell array's matrices, one for each client along the first axis."""
    other_files: Sequence[Path] = ()
    """Those that the numbers really lie in."""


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
    names = list(names)
    if variable:
        matches = [name for name in names if name == variable]
        if not matches:
            matches = [name for name in names if name.lower() == variable.lower().strip("/")]
    else:
        matches = [name for name in names if name.lower() in USUAL_NAMES] or names
    if len(matches) != 1:
        advice = f"Choose one, as in variable={names[0]}." if names else "Save a matrix of numbers."
        raise SettingError(f"{path} holds {first_few(names) or 'no array'}. {advice}")
    return matches[0]


def pairs_among(names: list[str]) -> list[tuple[int, int]]:
    """The indices of real and imaginary parts. Single letters count only if all names pair up."""
    places = {tuple(words_in(name)): index for index, name in enumerate(names)}
    for real, imaginary in _PARTS:
        pairs = []
        for words, index in places.items():
            partner = tuple(imaginary if word == real else word for word in words)
            if real in words and partner in places:
                pairs.append((index, places[partner]))
        if pairs and (2 * len(pairs) == len(names) or len(real) > 1):
            return pairs
    return []
