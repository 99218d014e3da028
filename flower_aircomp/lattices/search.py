"""Reduction and exact search in any dimension. Bases are rows."""

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel

Matrix = NDArray[np.float64]


@kernel
def transform(points: Matrix, matrix: Matrix) -> Matrix:
    """Return `points @ matrix`, rounded alike for every row, which BLAS does not promise."""
    out = np.empty((points.shape[0], matrix.shape[1]))
    if matrix.shape == (2, 2):
        a = matrix[0, 0]
        b = matrix[0, 1]
        c = matrix[1, 0]
        d = matrix[1, 1]
        pairs = points.reshape(-1)
        flat = out.reshape(-1)
        for i in range(points.shape[0]):
            x = pairs[2 * i]
            y = pairs[2 * i + 1]
            flat[2 * i] = x * a + y * c
            flat[2 * i + 1] = x * b + y * d
        return out
    for i in range(points.shape[0]):
        for j in range(matrix.shape[1]):
            total = 0.0
            for k in range(matrix.shape[0]):
                total += points[i, k] * matrix[k, j]
            out[i, j] = total
    return out


@kernel
def orthogonalize(basis: Matrix) -> tuple[Matrix, Matrix]:
    """Return each vector's Gram-Schmidt lean on the earlier ones, and its squared height."""
    size = basis.shape[0]
    rest = basis.copy()
    skews = np.zeros((size, size))
    heights = np.zeros(size)
    for i in range(size):
        for j in range(i):
            for k in range(size):
                skews[i, j] += rest[i, k] * rest[j, k] / heights[j]
            for k in range(size):
                rest[i, k] -= skews[i, j] * rest[j, k]
        for k in range(size):
            heights[i] += rest[i, k] ** 2
    return skews, heights


@kernel
def reduce_in_place(rows: Matrix, frame: Matrix) -> None:
    """LLL-reduce the lattice `rows @ frame` by integer steps on `rows`, which hold integers.

    The Lovasz constant is all but 1, so that in two dimensions this is Gauss's reduction.
    """
    size = rows.shape[0]
    i = 1
    while i < size:
        skews, heights = orthogonalize(transform(rows, frame))
        for j in range(i - 1, -1, -1):
            times = np.rint(skews[i, j])
            for k in range(size):
                rows[i, k] -= times * rows[j, k]
                skews[i, k] -= times * (1.0 if k == j else skews[j, k])
        if heights[i] >= (0.999999 - skews[i, i - 1] ** 2) * heights[i - 1]:
            i += 1
        else:
            for k in range(size):
                rows[i, k], rows[i - 1, k] = rows[i - 1, k], rows[i, k]
            i = max(i - 1, 1)


@kernel
def enumerate_closest(targets: Matrix, skews: Matrix, heights: Matrix, nonzero: bool) -> Matrix:
    """Find the coordinates of the lattice point closest to each target, by Schnorr-Euchner.

    Each coordinate is tried outward from its centre, and a branch ends once it is farther than the
    best point so far. With `nonzero` the origin is passed over, which finds a shortest vector.
    """
    size = heights.size
    out = np.zeros(targets.shape)
    point = np.zeros(size)
    centre = np.zeros(size)
    step = np.zeros(size)
    distance = np.zeros(size + 1)
    for row in range(targets.shape[0]):
        best = np.inf
        level = size - 1
        descending = True
        while level < size:
            if descending:
                middle = targets[row, level]
                for above in range(level + 1, size):
                    middle += skews[above, level] * (targets[row, above] - point[above])
                centre[level] = middle
                point[level] = np.rint(middle)
                step[level] = 1.0 if middle >= point[level] else -1.0
            else:
                point[level] += step[level]
                step[level] = -step[level] - np.sign(step[level])
            reach = distance[level + 1] + heights[level] * (centre[level] - point[level]) ** 2
            descending = reach < best and level > 0
            if descending:
                distance[level] = reach
                level -= 1
            elif not reach < best:
                level += 1
            elif not (nonzero and reach == 0):
                best = reach
                for k in range(size):
                    out[row, k] = point[k]
    return out
