"""The paper's claims about the two codes, and the sweep that measures them."""

import math

import numpy as np
import pytest

from flower_aircomp.analysis.simulation import Point
from flower_aircomp.analysis.sweep import measure
from flower_aircomp.codes import Frame, make_code
from flower_aircomp.reproductions.egger import every_code, nested_error_rates
from tests.reference import ENSEMBLE_SAMPLES, NESTED, WIDEST_SAMPLES
from tests.support import SIGMAS, assert_rate


def row(spec, clients, snr_db, values, seed=0, **more):
    return measure(Point.of(spec, "awgn", clients, snr_db, seed), values, **more)


@pytest.mark.parametrize("reference", NESTED, ids=lambda line: f"{line[0]}-{line[2]}")
def test_nested_matches_the_reference(reference):
    clients, prime, snr_db, widest, median, mean, worst = reference
    measured = row("nested", clients, snr_db, 300_000)
    assert_rate(measured.errors, measured.values, widest, WIDEST_SAMPLES, rounding=widest * 3e-4)
    assert measured.upper_bound >= measured.ci_low

    rates = np.array(nested_error_rates(every_code(prime), clients, snr_db, 30_000, seed=0))
    for ours, theirs in ((np.median(rates), median), (rates.mean(), mean), (rates.max(), worst)):
        assert_rate(ours * 30_000, 30_000, theirs, ENSEMBLE_SAMPLES, rounding=theirs * 4e-3)


@pytest.mark.parametrize(("clients", "snr_db"), [(1, 2), (4, 2), (3, 20), (40, 30)])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_equivalent_noise_gives_the_rate_of_the_full_chain(clients, snr_db, seed):
    spec, count = "nested:generator=random", 150_000
    code = make_code(spec).construction(Frame(1, invited=clients, seed=seed))
    (shortcut,) = nested_error_rates([code], clients, snr_db, count, seed=99)
    assert_rate(row(spec, clients, snr_db, count, seed).errors, count, shortcut, count)


@pytest.mark.parametrize(
    "options", ["scaling=mmse", "scaling=one", "shaping=z", "shaping=d4,scaling=one"]
)
def test_the_nested_bounds_hold_where_they_are_under_1(options):
    """Over random generators, among which are the worst, for which the bounds are made."""
    rows = [row(f"nested:levels=3,generator=random,{options}", 2, 19, 20_000, s) for s in range(12)]
    assert all(one.ci_low <= one.upper_bound < 1 for one in rows)
    assert "d4" in options or max(one.error_rate for one in rows) > 0


def test_at_20_db_balanced_is_constant_in_the_clients_and_nested_crosses_it():
    balanced = [row("balanced", clients, 20, 200_000, seed=clients) for clients in (1, 2, 5, 50)]
    nested = [row("nested", clients, 20, 200_000) for clients in (1, 2, 5, 50)]
    for one in balanced:
        assert_rate(one.errors, one.values, 0.0246844)
        assert one.upper_bound >= one.theory
    assert all(a.ci_high < b.ci_low for a, b in zip(nested, nested[1:], strict=False))  # noqa: RUF007
    assert nested[0].ci_high < balanced[0].ci_low
    assert nested[1].ci_low > balanced[1].ci_high


@pytest.mark.parametrize(("spec", "snr_db"), [("balanced", 20), ("trellis", 11.5)])
def test_the_interval_covers_the_truth_though_errors_come_in_bursts(spec, snr_db):
    rows = [row(spec, 1, snr_db, 16_384, seed) for seed in range(200)]
    truth = np.mean([one.error_rate for one in rows])
    covered = sum(one.ci_low <= truth <= one.ci_high for one in rows)
    assert 190 - 3 * math.sqrt(200 * 0.95 * 0.05) <= covered < 200


def test_a_point_stops_at_enough_errors_and_no_errors_bound_the_rate():
    stopped = row("balanced", 2, 20, 10**12, enough_errors=100)
    assert stopped.errors >= 100
    assert stopped.values < 10**5
    clean = row("balanced", 2, math.inf, 1000)
    assert (clean.errors, clean.ci_low, clean.theory) == (0, 0, 0)
    assert clean.ci_high == pytest.approx(1 - 0.025 ** (1 / 1000))


def test_analog_has_an_mse_and_no_error_rate():
    analog = row("analog:power=average", 5, 10, 100_000)
    assert (analog.errors, analog.error_rate, analog.theory) == (None, None, None)
    assert analog.mse == pytest.approx(0.1 / 3 / 25, SIGMAS * math.sqrt(2 / 100_000))
    assert analog.peak_power == pytest.approx(3, 1e-3)
