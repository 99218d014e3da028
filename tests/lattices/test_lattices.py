import itertools
from math import sqrt

import numpy as np
import pytest

from flower_aircomp.lattices.construction_a import ConstructionA, random_code, widest_code
from flower_aircomp.lattices.shaping import shaping_lattice
from tests.support import SIGMAS

# Volume, packing radius, covering radius, kissing number and normalized second moment.
CONSTANTS = {
    "z": (1, 1 / 2, 1 / sqrt(2), 4, 1 / 12),
    "a2": (sqrt(3) / 2, 1 / 2, 1 / sqrt(3), 6, 5 / (36 * sqrt(3))),
    "d4": (2, 1 / sqrt(2), 1, 24, 13 / (120 * sqrt(2))),
    "e8": (1, 1 / sqrt(2), 1, 240, 929 / 12960),
}


def roots(lattice):
    """The shortest vectors, as the closure of the basis under its own reflections."""
    found = {tuple(row) for row in np.eye(lattice.dimension, dtype=int)}
    while True:
        more = {
            tuple(np.array(v) - (lattice.gram[i] @ v) * np.eye(lattice.dimension, dtype=int)[i])
            for v in found
            for i in range(lattice.dimension)
        }
        if more <= found:
            return np.array(sorted(found)) @ lattice.basis
        found |= more


def brute_modulo(lattice, points):
    """The Voronoi cell of a root lattice is cut out by its roots: step along them until inside."""
    vectors, points = roots(lattice), points.copy()
    while True:
        gains = 2 * points @ vectors.T - (vectors**2).sum(axis=1)
        outside = gains.max(axis=1) > 1e-9
        if not outside.any():
            return points
        points[outside] -= vectors[gains.argmax(axis=1)[outside]]


def codewords(code):
    messages = np.array(list(itertools.product(range(code.prime), repeat=len(code.generator))))
    return messages, (messages @ code.generator % code.prime) @ code.shaping.basis / code.prime


@pytest.mark.parametrize("name", CONSTANTS)
def test_the_constants(name):
    volume, packing, covering, kissing, moment = CONSTANTS[name]
    lattice = shaping_lattice(name)
    scale = (lattice.volume / volume) ** (1 / lattice.dimension)
    assert lattice.packing_radius == pytest.approx(packing * scale)
    assert lattice.covering_radius == pytest.approx(covering * scale)
    assert len(roots(lattice)) == kissing
    assert np.linalg.norm(roots(lattice), axis=1) == pytest.approx(2 * lattice.packing_radius)

    cell = lattice.modulo(np.random.default_rng(0).random((200_000, lattice.dimension)))
    power, norms = (cell**2).mean(axis=1), np.linalg.norm(cell, axis=1)
    allowance = SIGMAS * power.std() / sqrt(len(power))
    assert power.mean() == pytest.approx(1, abs=allowance)
    assert power.mean() / lattice.volume ** (2 / lattice.dimension) == pytest.approx(
        moment, allowance
    )
    assert 0.9 * lattice.covering_radius < norms.max() <= lattice.covering_radius


@pytest.mark.parametrize("name", CONSTANTS)
def test_closest_shaping_points_equal_brute_force(name):
    lattice = shaping_lattice(name)
    points = np.random.default_rng(1).normal(scale=9, size=(3000, lattice.dimension))
    found = lattice.modulo(lattice.coordinates(points))
    np.testing.assert_allclose(found, brute_modulo(lattice, points), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "prime", "values"),
    [
        ("z", 29, 1),
        ("a2", 29, 1),
        ("a2", 1201, 1),
        ("d4", 53, 1),
        ("d4", 7, 3),
        ("e8", 29, 1),
        ("e8", 3, 5),
    ],
)
def test_decoding_equals_trying_every_codeword(name, prime, values):
    for code in (
        widest_code(name, prime, values),
        *(random_code(name, prime, values, s) for s in range(3)),
    ):
        messages, words = codewords(code)
        points = np.random.default_rng(2).normal(scale=3, size=(40, code.shaping.dimension))
        gaps = brute_modulo(code.shaping, (points[:, None] - words).reshape(-1, points.shape[1]))
        nearest = (gaps**2).sum(axis=1).reshape(len(points), -1).argmin(axis=1)
        assert np.array_equal(code.decode(code.fine.coordinates(points)), messages[nearest])


@pytest.mark.parametrize("name", ["z", "a2"])
@pytest.mark.parametrize("prime", [2, 3, 29, 53, 127])
def test_the_best_code_is_the_widest_of_all(name, prime):
    lattice = shaping_lattice(name)

    def distance(generator):
        _, words = codewords(ConstructionA(lattice, prime, np.array([generator])))
        return np.linalg.norm(brute_modulo(lattice, words[1:]), axis=1).min()

    widest = max(map(distance, [(0, 1), *((1, a) for a in range(prime))]))
    assert 2 * widest_code(name, prime, 1).fine.packing_radius == pytest.approx(widest)


def test_the_search_in_more_dimensions_beats_most_random_codes():
    drawn = [random_code("d4", 241, 2, seed).minimum_norm() for seed in range(50)]
    assert widest_code("d4", 241, 2).minimum_norm() >= np.quantile(drawn, 0.9)


def test_random_generators_reach_the_whole_ensemble():
    slopes = set()
    for seed in range(300):
        ((a, b),) = random_code("a2", 7, 1, seed).generator.tolist()
        slopes.add(b * pow(a, -1, 7) % 7 if a else None)
    assert slopes == {None, *range(7)}
