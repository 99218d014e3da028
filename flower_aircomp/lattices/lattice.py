"""A lattice given by a reduced basis."""

import numpy as np

from flower_aircomp.lattices.plane import closest_pairs
from flower_aircomp.lattices.search import Matrix, enumerate_closest, orthogonalize, transform


class Lattice:
    """The integer combinations of the rows of `basis`, which must be reduced.

    Points are arrays of shape (count, dimension). Coordinates are points written in the basis.
    """

    def __init__(self, basis: Matrix) -> None:
        self.basis = np.ascontiguousarray(basis, np.float64)
        self.dimension = len(basis)
        self.inverse = np.linalg.inv(self.basis).astype(np.float64)
        self.skews, self.heights = orthogonalize(self.basis)

    @property
    def volume(self) -> float:
        """The volume of the Voronoi region."""
        return float(np.sqrt(self.heights).prod())

    @property
    def plane(self) -> tuple[float, float]:
        """The skew and height that `closest_pair` takes, for a lattice of two dimensions."""
        return self.skews[1, 0], self.heights[1] / self.heights[0]

    def shortest(self) -> Matrix:
        """Return the coordinates of a shortest non-zero vector."""
        origin = np.zeros((1, self.dimension))
        return enumerate_closest(origin, self.skews, self.heights, True).reshape(-1)

    @property
    def packing_radius(self) -> float:
        """Half the minimum distance."""
        return float(np.linalg.norm(self.shortest() @ self.basis)) / 2

    def coordinates(self, points: Matrix) -> Matrix:
        """Write points in the basis."""
        return transform(points, self.inverse)

    def points(self, coordinates: Matrix) -> Matrix:
        """Return the points that have these coordinates."""
        return transform(coordinates, self.basis)

    def closest(self, coordinates: Matrix) -> Matrix:
        """Return the whole coordinates of the lattice point closest to each point, exactly."""
        if self.dimension != 2:
            return enumerate_closest(coordinates, self.skews, self.heights, False)
        out = np.empty_like(coordinates)
        skew, height = self.plane
        closest_pairs(coordinates.reshape(-1), skew, height, out.reshape(-1))
        return out

    def modulo(self, coordinates: Matrix) -> Matrix:
        """Return the points at these coordinates, moved into the origin's Voronoi region."""
        return self.points(coordinates - self.closest(coordinates))
