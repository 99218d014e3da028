"""What each column of a table is: one judgement, for tables of samples and of gains alike."""

import enum
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.text.decoding import first_few, words_in

_ROW_WORDS = {"id", "index", "idx", "no", "nr", "row", "rowid", "rownumber", "number", "serial"}
_CONDITIONS = {"m", "km", "metre", "metres", "meter", "meters", "distance", "dist", "range"}
_CONDITIONS |= {"position", "pos", "lat", "lon", "latitude", "longitude", "speed"}
_CONDITIONS |= {"temp", "temperature", "humidity", "noise", "fc", "ghz", "mhz", "total", "mean"}
"""Words for what is noted beside a measurement."""
_TIME = {"time", "timestamp", "timestamps", "ts", "date", "datetime", "seconds", "sec", "ms"}
_FEWEST_ROWS = 6
"""Fewer may count or rise by chance."""
_COMPARED = 50


class Role(enum.StrEnum):
    """What a column is to its reader."""

    FEATURE = "feature"
    LABEL = "label"
    OWNER = "owner"
    COUNTER = "counter"
    IGNORED = "ignored"


@dataclass(frozen=True)
class Column:
    """One column of a table. Its name is "" if it has none."""

    name: str
    numbers: NDArray[Any] | None = None
    """Of all rows. None for text, or where its first rows show that it is no counter."""

    @property
    def stem(self) -> str:
        """Its name without numbers, which the columns of one quantity have in common."""
        return "-".join(word for word in words_in(self.name) if not word.isdecimal())

    @property
    def rises(self) -> bool:
        """Whether each row has more than the one before."""
        numbers = self.numbers
        return numbers is not None and np.isrealobj(numbers) and bool((np.diff(numbers) > 0).all())


def judge(
    columns: Sequence[Column], given: Mapping[int, Role], of_one_quantity: bool = False
) -> list[Role]:
    """Give each column its role. Those that a setting or a name has `given`, by index, stand.

    Of the others, a counter is no feature. Where the features are `of_one_quantity`, as gains are,
    nor is a place, a time or the like. The last column that could be a feature always is one.
    """
    roles = [given.get(index, Role.FEATURE) for index in range(len(columns))]
    for index, column in enumerate(columns):
        places = (place for place, role in enumerate(roles) if role is Role.FEATURE)
        others = [columns[place] for place in itertools.islice(places, _COMPARED) if place != index]
        if index in given or not others:
            continue
        is_first = roles.index(Role.FEATURE) == index
        if of_one_quantity:
            roles[index] = _among_alike(column, others, is_first)
        elif _counts_the_rows(column) or _names_the_rows(column, is_first):
            roles[index] = Role.COUNTER
    return roles


def are_distinct_and_whole(numbers: NDArray[Any] | None) -> bool:
    """Whether these could be the first rows of a counter."""
    if numbers is None or not np.isrealobj(numbers):
        return False
    return bool((numbers == np.rint(numbers)).all()) and len(np.unique(numbers)) == len(numbers)


def _counts_the_rows(column: Column) -> bool:
    """Whether a column has whole numbers with none missing and none twice, in any order."""
    numbers = column.numbers
    if numbers is None or len(numbers) < _FEWEST_ROWS or not are_distinct_and_whole(numbers):
        return False
    return bool(np.ptp(numbers) == len(numbers) - 1)


def _names_the_rows(column: Column, is_first: bool) -> bool:
    """Whether a column is a first one with no name or an index's, or a true id by its name."""
    words = words_in(column.name)
    if is_first and words[:2] in ([], ["id"], ["index"], ["unnamed", "0"]):
        return True
    is_an_id = column.numbers is not None and are_distinct_and_whole(column.numbers)
    if words[-1:] == ["id"] or (words and set(words) <= _ROW_WORDS):
        return is_an_id
    return False


def _among_alike(column: Column, others: Sequence[Column], is_first: bool) -> Role:
    """Judge a column beside others that are all to be of one quantity."""
    if column.numbers is None:
        return Role.IGNORED
    words = set(words_in(column.name))
    if column.name and any(column.stem == other.stem and other.name for other in others):
        return Role.FEATURE
    # A word that all names have, as in alice_10_m and bob_20_m, says nothing of this column.
    telling = words - set.intersection(*(set(words_in(other.name)) for other in others))
    if telling & _CONDITIONS:
        return Role.IGNORED
    if telling & _TIME:
        return Role.COUNTER
    if not column.rises:
        return Role.FEATURE
    steps = np.diff(column.numbers)
    is_even = steps.size > 1 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    has_header = any(other.name for other in others)
    if is_first and has_header and (is_even or words <= _ROW_WORDS or words == {"unnamed", "0"}):
        return Role.COUNTER
    # A gain may rise too, as a client comes near, so only whole numbers tell without a name.
    is_long = len(column.numbers) >= _FEWEST_ROWS and not any(other.rises for other in others)
    return Role.COUNTER if is_long and are_distinct_and_whole(column.numbers) else Role.FEATURE


def shown_name(columns: Sequence[Column], index: int) -> str:
    """A column's name in quotes, or else its number from 1."""
    return repr(columns[index].name) if columns[index].name else str(index + 1)


def in_words(columns: Sequence[Column], roles: Sequence[Role], features: str) -> str:
    """Describe the columns' roles, for a run to print. `features` is the word for the features.

    >>> columns = [Column("No"), Column("a"), Column("")]
    >>> in_words(columns, [Role.COUNTER, Role.FEATURE, Role.FEATURE], "gains")
    "The columns are read as gains: 'a', 3; counter, passed over: 'No'."
    """
    heads = {Role.FEATURE: features, Role.COUNTER: "counter, passed over"}
    parts = []
    for role in Role:
        names = [shown_name(columns, i) for i, other in enumerate(roles) if other is role]
        if names:
            parts.append(f"{heads.get(role, role)}: {first_few(names)}")
    return f"The columns are read as {'; '.join(parts)}."
