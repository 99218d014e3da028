"""The columns of a table that `read_table` gave."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.text.names import words_in

if TYPE_CHECKING:
    import pandas as pd

_ROW_WORDS = {"id", "index", "idx", "no", "nr", "row", "rowid", "rownumber", "number", "serial"}
LARGEST_EXACT = 2**53
"""From here on, a float cannot hold every whole number."""
FEWEST_ROWS = 6
"""Fewer may count or rise by chance."""


@dataclass(frozen=True, eq=False)
class Column:
    """One column. Its name is "" if it has none, and its `number` counts from 1."""

    name: str
    number: int
    values: NDArray[Any]

    @property
    def shown(self) -> str:
        """Its name in quotes, or else its number."""
        return repr(self.name) if self.name else str(self.number)

    @functools.cached_property
    def is_word(self) -> NDArray[np.bool_]:
        """Which of its cells are words."""
        if self.values.dtype != object:
            return np.zeros(len(self.values), bool)
        return np.array([isinstance(value, str) for value in self.values], bool)

    @property
    def is_empty(self) -> NDArray[np.bool_]:
        """Which of its cells are empty or NaN."""
        return np.asarray(self.values != self.values)

    @property
    def is_blank(self) -> bool:
        """Whether it has neither a name nor a value, as a spreadsheet's margin does."""
        return not self.name and bool(self.is_empty.all())

    @property
    def is_whole(self) -> bool:
        """Whether all of its cells are whole numbers."""
        if self.values.dtype.kind == "f":
            return bool(np.isfinite(self.values).all() and (self.values % 1 == 0).all())
        return self.values.dtype.kind in "iu"

    @property
    def rises(self) -> bool:
        """Whether each row has a larger number than the one before."""
        return self.values.dtype.kind in "iuf" and bool((self.values[1:] > self.values[:-1]).all())

    @property
    def is_named_an_index(self) -> bool:
        """Whether it has a name such as Nr, RowNumber or PassengerId."""
        words = words_in(self.name)
        return words[-1:] == ["id"] or bool(words and set(words) <= _ROW_WORDS)

    @property
    def is_unnamed(self) -> bool:
        """Whether it has no name, or one that pandas gives to such a column."""
        return not self.name or words_in(self.name)[:2] in (["unnamed", "0"], ["level", "0"])


def columns_of(table: "pd.DataFrame") -> list[Column]:
    """Return a table's columns in their order."""
    return [
        Column(name, number, column.to_numpy())
        for number, (name, column) in enumerate(table.items(), 1)
    ]
