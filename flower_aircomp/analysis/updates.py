"""The updates of a sweep's clients: drawn at random, or the user's own."""

import math
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.numerics.streams import fill_uniform, normal
from flower_aircomp.base.specs import clean
from flower_aircomp.codes import Code
from flower_aircomp.codes.frame import Values
from flower_aircomp.readers.files import reading


class Updates(ABC):
    """A source of one update for each client and round."""

    shape: tuple[int, int] | None = None
    """The clients and the values of updates that are given. Drawn ones have any shape."""

    @abstractmethod
    def fill(self, key: np.uint64, client: int, out: Values) -> None:
        """Write a client's update. `key` is that of its draws in this round."""

    @abstractmethod
    def levels(self, code: Code, clients: int) -> NDArray[np.float64] | None:
        """Return each client's peak, or under `unit_rms` its root mean square, if that is known."""

    @abstractmethod
    def products(self, clients: int) -> NDArray[Any]:
        """Return the clients' mean powers if their values are independent.

        Otherwise it is the matrix of the mean products of their complex symbols, for one value.
        """

    @abstractmethod
    def peak(self, clients: int) -> float:
        """Return the largest magnitude that a value can have."""


class Uniform(Updates):
    """Independent values in [-1, 1]."""

    def fill(self, key: np.uint64, client: int, out: Values) -> None:
        fill_uniform(key, 0, out)

    def levels(self, code: Code, clients: int) -> NDArray[np.float64]:
        return np.full(clients, math.sqrt(1 / 3) if code.unit_rms else 1.0)

    def products(self, clients: int) -> NDArray[Any]:
        return np.full(clients, 1 / 3)

    def peak(self, clients: int) -> float:
        return 1.0


class Gaussian(Updates):
    """Independent values with the variance 1. They have no known peak."""

    def fill(self, key: np.uint64, client: int, out: Values) -> None:
        out[:] = normal(key, 0, out.size, 1.0)

    def levels(self, code: Code, clients: int) -> NDArray[np.float64] | None:
        return np.ones(clients) if code.unit_rms else None

    def products(self, clients: int) -> NDArray[Any]:
        return np.ones(clients)

    def peak(self, clients: int) -> float:
        return math.inf


class Given(Updates):
    """The rows of an array, which every round sends again."""

    def __init__(self, rows: Values) -> None:
        self._rows = rows
        self.shape = rows.shape[0], rows.shape[1]

    def fill(self, key: np.uint64, client: int, out: Values) -> None:
        out[:] = self._rows[client]

    def levels(self, code: Code, clients: int) -> NDArray[np.float64]:
        rows = self._rows[:clients].astype(float)
        levels = np.sqrt((rows**2).mean(axis=1)) if code.unit_rms else np.abs(rows).max(axis=1)
        return np.asarray(levels)

    def products(self, clients: int) -> NDArray[Any]:
        rows = self._rows[:clients].astype(float)
        count = rows.shape[1]
        symbols = np.ascontiguousarray(np.pad(rows, [(0, 0), (0, count % 2)])).view(complex)
        return np.asarray(symbols @ symbols.conj().T / count)

    def peak(self, clients: int) -> float:
        return float(np.abs(self._rows[:clients]).max())


UNIFORM = Uniform()
_DRAWN = {"uniform": UNIFORM, "gaussian": Gaussian()}


def updates_of(given: Any) -> Updates:
    """Read the argument `updates` of a sweep."""
    if isinstance(given, str):
        if clean(given) not in _DRAWN:
            raise SettingError(f"There are no updates '{given}'. {suggest(clean(given), _DRAWN)}")
        return _DRAWN[clean(given)]
    try:
        rows = np.asarray(given)
    except ValueError:
        rows = np.empty(0)
    is_a_table = rows.ndim == 2 and rows.size and rows.dtype.kind in "fiu"
    if not (is_a_table and (np.abs(rows) < 1e30).all() and rows.any()):
        raise SettingError(
            "updates should be 'uniform', 'gaussian', or finite real numbers in the shape "
            "(clients, values) that are not all zero."
        )
    return Given(rows.astype(np.float32))


def read_updates(name: str) -> Updates:
    """Read the option --updates, which may name a .npy file."""
    if not name.lower().endswith(".npy"):
        return updates_of(name)
    path = Path(name).expanduser()
    with reading(path):
        rows = np.load(path, allow_pickle=False)
    return updates_of(rows)
