"""Running totals for each client of a run."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Totals:
    """Running totals for each client. `kinds` is the number of totals that a client has."""

    def __init__(self, kinds: int) -> None:
        self._index_of: dict[int, int] = {}
        self._sums = np.zeros((kinds, 0))

    def add(self, clients: Iterable[int], *numbers: Any) -> NDArray[np.float64]:
        """Add a number of each kind for these clients, and give their sums, a row for each kind."""
        known = self._index_of
        indices = np.array([known.setdefault(client, len(known)) for client in clients], np.intp)
        newcomers = len(known) - self._sums.shape[1]
        if newcomers:
            self._sums = np.pad(self._sums, [(0, 0), (0, newcomers)])
        for sums, added in zip(self._sums, numbers, strict=True):
            sums[indices] += added
        return self._sums[:, indices]
