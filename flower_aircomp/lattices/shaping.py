"""The shaping lattices Z^2, A2, D4 and E8, each scaled to a second moment of 1."""

import functools
from math import sqrt

import numpy as np

from flower_aircomp.lattices.lattice import Lattice

# Each is a root lattice, so its Gram matrix follows from the edges of its Dynkin diagram. Then come
# the normalized second moment, and the covering radius when the minimum distance is sqrt(2).
_SHAPES: dict[str, tuple[int, list[tuple[int, int]], float, float]] = {
    "z": (2, [], 1 / 12, 1.0),
    "a2": (2, [(0, 1)], 5 / (36 * sqrt(3)), sqrt(2 / 3)),
    "d4": (4, [(0, 1), (1, 2), (1, 3)], 13 / (120 * sqrt(2)), 1.0),
    "e8": (8, [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (4, 7)], 929 / 12960, 1.0),
}


def dimension_of(name: str) -> int:
    """Return the dimension of a shaping lattice, without building it."""
    return _SHAPES[name][0]


class Shaping(Lattice):
    """A named lattice whose Voronoi region has a mean power of 1 in each dimension."""

    def __init__(self, name: str) -> None:
        dimension, edges, moment, covering_radius = _SHAPES[name]
        self.gram = 2 * np.eye(dimension, dtype=np.int64)
        for first, second in edges:
            self.gram[first, second] = self.gram[second, first] = -1
        unit = np.linalg.cholesky(self.gram)
        scale = 1 / (sqrt(moment) * float(np.prod(np.diag(unit))) ** (1 / dimension))
        super().__init__(scale * unit)
        self.covering_radius = scale * covering_radius


@functools.cache
def shaping_lattice(name: str) -> Shaping:
    """Return the shaping lattice `z`, `a2`, `d4` or `e8`."""
    return Shaping(name)
