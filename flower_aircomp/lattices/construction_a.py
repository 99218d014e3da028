"""Construction A: a fine lattice from a linear code, nested around a shaping lattice."""

import functools

import numpy as np

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.lattices.fields import Integers, row_reduce
from flower_aircomp.lattices.lattice import Lattice
from flower_aircomp.lattices.plane import widest_slope
from flower_aircomp.lattices.search import Matrix, reduce_in_place, transform
from flower_aircomp.lattices.shaping import Shaping, shaping_lattice

SEARCHED_CODES = 256


class ConstructionA:
    """The fine lattice B(C + pZ^n)/p, for the shaping basis B and the code C of `generator`.

    `generator` has shape (values, dimension) and full rank over F_p.
    """

    def __init__(self, shaping: Shaping, prime: int, generator: Integers) -> None:
        self.shaping = shaping
        self.prime = prime
        self.generator = generator
        values, dimension = generator.shape
        echelon, pivots = row_reduce(np.hstack([generator, np.eye(values, dtype=np.int64)]), prime)
        rows = prime * np.eye(dimension)
        rows[pivots] = echelon[:, :dimension]
        reduce_in_place(rows, shaping.basis)
        self._rows = rows.astype(np.int64)
        self._messages = (self._rows[:, pivots] @ echelon[:, dimension:] % prime).astype(float)
        self.fine = Lattice(rows @ shaping.basis / prime)
        # Coordinates in the shaping basis become coordinates in the fine one by whole numbers.
        self.refine = np.rint(shaping.basis @ self.fine.inverse)

    def minimum_norm(self) -> int:
        """Return the squared minimum distance, in units that make it an exact integer."""
        vector = self.fine.shortest().astype(np.int64) @ self._rows
        return int(vector @ self.shaping.gram @ vector)

    def decode(self, coordinates: Matrix) -> Matrix:
        """Return the message, in F_p, of the fine point closest to each of these `coordinates`."""
        messages = transform(self.fine.closest(coordinates), self._messages)
        _wrap(messages.reshape(-1), float(self.prime))
        return messages


@kernel
def _wrap(integers: Matrix, prime: float) -> None:
    inverse = 1 / prime
    for i in range(integers.size):
        integers[i] -= prime * np.floor((integers[i] + 0.5) * inverse)


@functools.lru_cache(maxsize=64)
def random_code(shaping: str, prime: int, values: int, seed: int) -> ConstructionA:
    """Draw a code from the paper's ensemble, with a uniform generator of full rank."""
    lattice = shaping_lattice(shaping)
    rng = generator(seed, "generator", client=prime)
    while True:
        matrix = rng.integers(prime, size=(values, lattice.dimension))
        _, pivots = row_reduce(matrix, prime)
        if len(pivots) == values:
            return ConstructionA(lattice, prime, matrix)


@functools.lru_cache(maxsize=64)
def widest_code(shaping: str, prime: int, values: int) -> ConstructionA:
    """Find the code with the largest minimum distance.

    The search covers all codes in two dimensions, and a fixed sample in more. Distances are
    compared as integers, so that every machine picks the same code.
    """
    lattice = shaping_lattice(shaping)
    if lattice.dimension == 2:
        return ConstructionA(lattice, prime, np.array([[1, widest_slope(lattice.gram, prime)]]))
    rng = generator(0, "generator search", client=prime)
    parities = rng.integers(prime, size=(SEARCHED_CODES, values, lattice.dimension - values))
    identity = np.eye(values, dtype=np.int64)
    codes = (ConstructionA(lattice, prime, np.hstack([identity, parity])) for parity in parities)
    return max(codes, key=ConstructionA.minimum_norm)
