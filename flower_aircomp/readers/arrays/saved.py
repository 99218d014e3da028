"""One named array of a file."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError


@dataclass(frozen=True)
class Saved:
    """An array in a file, with the shape that the program which saved it shows."""

    load: Callable[[], Any]
    """Gives an array; of objects for a cell array."""
    of_matlab: bool = False
    """Whether MATLAB or Octave saved it, which have no vectors and drop last axes of 1."""
    other_files: list[Path] = field(default_factory=list)
    """Those that its values lie in, once it is loaded."""
    identity: object = None
    """Equal for two names of one array."""

    def numbers(self, where: str) -> NDArray[Any] | list[NDArray[Any]]:
        """Load the array, or each member of a cell array that is one row or column."""
        values = self.load()
        is_list = isinstance(values, np.ndarray) and values.dtype == object
        is_list = is_list and 0 < values.size == max(values.shape, default=1)
        members = list(values.flat) if is_list else [values]
        if not all(
            isinstance(member, np.ndarray) and member.dtype.kind in "biufc" for member in members
        ):
            raise SettingError(
                f"{where} is no full array of numbers, nor a row of cells that hold such. If it is "
                "sparse or a struct, save the matrix by itself, as full() gives it."
            )
        return members if is_list else members[0]


def as_cells(members: Sequence[Any], shape: Sequence[int]) -> NDArray[Any]:
    """Build a MATLAB cell array of these members, which are in column-major order."""
    cells = np.empty(len(members), object)
    for index, member in enumerate(members):
        cells[index] = member
    return cells.reshape(tuple(shape), order="F")


def check_size(path: Path, shape: Sequence[int]) -> None:
    """Refuse an array that is too large, before it is loaded."""
    limits.check_limit(math.prod(shape), limits.STORED_GAINS, f"values in an array of {path}")
