import itertools
import math

import mpmath
import pytest
from scipy import optimize, stats

from flower_aircomp import formulas
from tests.reference import BALANCED, NESTED


@pytest.mark.parametrize(("base", "digits", "snr_db", "rate"), BALANCED)
def test_theorem_1_matches_the_reference(base, digits, snr_db, rate):
    assert formulas.balanced_error_rate(base, digits, snr_db) == pytest.approx(rate, rel=1e-5)


@pytest.mark.parametrize(("base", "digits"), [(5, 2), (3, 3)])
@pytest.mark.parametrize("snr_db", [5, 15, 30, 38])
def test_theorem_1_in_the_far_tail(base, digits, snr_db):
    """The theorem as the paper writes it, in 400 digits."""
    with mpmath.workdps(400):
        spread = mpmath.mpf(10) ** (-mpmath.mpf(snr_db) / 20) * (base - 1)
        cell = {
            d: mpmath.ncdf((2 * d + 1) / spread) - mpmath.ncdf((2 * d - 1) / spread)
            for d in range(-15, 16)
        }
        right = sum(
            mpmath.fprod(cell[d] for d in errors)
            for errors in itertools.product(cell, repeat=digits)
            if sum(d * base**place for place, d in enumerate(errors)) == 0
        )
        wanted = float(1 - right)
    assert formulas.balanced_error_rate(base, digits, snr_db) == pytest.approx(wanted, 1e-9, abs=0)


def test_the_snr_for_one_error_in_100_000():
    for base, digits, wanted in ((5, 2, 25.23), (3, 3, 19.37)):
        found = optimize.brentq(
            lambda snr, b=base, d=digits: formulas.balanced_error_rate(b, d, snr) - 1e-5, 10, 30
        )
        assert found == pytest.approx(wanted, abs=0.005)


def test_more_digits_of_base_3_give_more_errors():
    rates = [formulas.balanced_error_rate(3, digits, 15) for digits in range(3, 9)]
    assert rates == sorted(set(rates))


def test_corollary_1_is_a_nearly_tight_bound():
    for base, digits, snr_db in itertools.product((3, 5, 9), (1, 2, 4), range(-5, 40, 3)):
        exact = formulas.balanced_error_rate(base, digits, snr_db)
        bound = formulas.balanced_error_bound(base, digits, snr_db)
        assert exact * (1 - 1e-12) <= bound <= exact * 1.05
    one = formulas.balanced_error_bound(5, 2, 20)
    assert formulas.balanced_error_bound(5, 2, 20, values=7) == pytest.approx(1 - (1 - one) ** 7)


def test_the_prime_condition():
    assert all(formulas.smallest_prime(clients, 25) == prime for clients, prime, *_ in NESTED)
    assert formulas.smallest_prime(1, 30) == 31  # 29 is a sum, so the field must be larger


@pytest.mark.parametrize("clients", [1, 2, 50])
@pytest.mark.parametrize("snr_db", [2, 20])
def test_the_achievable_rate_is_largest_at_the_mmse_scaling(clients, snr_db):
    snr = 10 ** (snr_db / 10)
    assert formulas.achievable_rate(clients, snr_db) == pytest.approx(
        math.log2(snr + 1 / clients) / 2
    )
    assert formulas.achievable_rate(clients, snr_db, 1) == pytest.approx(math.log2(snr) / 2)
    best = optimize.minimize_scalar(
        lambda a: -formulas.achievable_rate(clients, snr_db, a),
        bounds=(0.55 if clients < 9 else 0.95, 1.05),
    )
    assert best.x == pytest.approx(formulas.mmse_scaling(clients, snr_db), abs=1e-4)
    assert formulas.achievable_rate(2, -10) == 0


def test_the_nested_bounds_against_their_definitions():
    scale = math.sqrt(72 / 5)  # the hexagonal lattice of minimum distance 1 has a moment of 5/72
    packing, excess = scale / 2, (1 / math.sqrt(3)) / math.sqrt(math.sqrt(3) / 2 / math.pi)
    epsilon = math.log(excess) + math.log(2 * math.pi * math.e / (4 * math.pi)) / 2 + 1 / 2
    for snr_db in (20, 40, 55):
        noise = 10 ** (-snr_db / 10)
        unscaled = stats.chi2.sf(packing**2 / (53**2 * noise), 2)
        assert formulas.nested_error_bound_unscaled(53, snr_db) == pytest.approx(
            unscaled, abs=0, rel=1e-9
        )
        a = 2 / (noise + 2)
        variance = a**2 * noise + 2 * (1 - a) ** 2 * excess**2
        wanted = min(1, math.exp(4 * epsilon) * stats.chi2.sf(packing**2 / (53**2 * variance), 2))
        assert formulas.nested_error_bound(2, 53, snr_db) == pytest.approx(wanted, abs=0, rel=1e-9)
    assert formulas.nested_error_bound(1000, 24001, 20) == 1
    radius = math.sqrt(12960 / 929 / 2)
    wanted = stats.chi2.sf(radius**2 / (29**2 * 1e-4), 8)
    assert formulas.nested_error_bound_unscaled(29, 40, "e8") == pytest.approx(
        wanted, abs=0, rel=1e-9
    )


def test_separation_at_capacity():
    assert formulas.separation_uses(6, 16, 10 * math.log10(15)) == pytest.approx(12)
