import math

import numpy as np
import pytest
from scipy import stats

from flower_aircomp import over_the_air, plan, sweep
from flower_aircomp.codes import Frame, check_code, make_code
from tests.support import SIGMAS, assert_rate

# Every symbol has gains of its own.
BLIND = {"channel": "rayleigh:subcarriers=16384", "transceiver": "none"}


@pytest.mark.parametrize(
    "spec",
    [
        "qam:levels=4",
        "qam:levels=81",
        "onoff:base=3,digits=3,repeat=2",
        "vq:values=3,centroids=16,length=21",
    ],
)
def test_the_contract(spec):
    check_code(make_code(spec))


@pytest.mark.parametrize(("plus", "minus", "snr_db"), [(7, 3, 10), (2, 1, -3), (5, 0, 0)])
def test_the_vote_by_energy_errs_as_the_formula_says(plus, minus, snr_db):
    rows, noise = (
        np.repeat([1.0] * plus + [-1.0] * minus, 8192).reshape(-1, 8192),
        10 ** (-snr_db / 10),
    )
    mean = over_the_air(rows, code="fsk:step=0.5", snr_db=snr_db, **BLIND).mean
    assert set(np.abs(mean)) == {0.5}
    assert_rate(
        (mean < 0).sum(), mean.size, (2 * minus + 2 * noise) / (2 * (plus + minus) + 4 * noise)
    )


@pytest.mark.parametrize("repeat", [1, 2])
def test_numerals_by_energy_are_unbiased_with_the_known_variance(repeat):
    levels, noise = np.array([12, 7, 7, -3, 0]), 0.5
    rows, code = np.repeat(levels / 12, 1024).reshape(5, -1), f"onoff:repeat={repeat}"
    got = [
        over_the_air(rows, code=code, snr_db=10 * math.log10(2), bound=1, round=n, **BLIND)
        for n in range(10)
    ]
    sums = np.concatenate([one.mean for one in got]) * 5 * 12
    digits = {1: (levels + 2) % 5 - 2, 5: (levels + 2) // 5}
    variance = sum(
        (worth * digit) ** 2 * ((own == digit).sum() + noise) ** 2 / repeat
        for worth, own in digits.items()
        for digit in (-2, -1, 1, 2)
    )
    assert sums.mean() == pytest.approx(levels.sum(), abs=SIGMAS * (variance / sums.size) ** 0.5)
    assert sums.var() == pytest.approx(variance, rel=SIGMAS * (8 / sums.size) ** 0.5)
    assert got[0].metrics["aircomp-channel-uses"] == 1024 * 2 * 2 * 4 * repeat


def test_each_axis_of_the_grid_errs_by_itself():
    axis = 2 * stats.norm.sf(1 / 3 / 0.2)
    for row in sweep("qam", clients=[1, 9], snr_db=-20 * math.log10(0.2), values=1e5).itertuples():
        assert row.theory == pytest.approx(1 - (1 - axis) ** 2, rel=1e-6)
        assert_rate(row.errors, row.values, row.theory)
        wanted = make_code("qam").channel_mse(Frame(1, snr_db=row.snr_db)) / row.clients**2
        assert row.mse == pytest.approx(wanted, rel=SIGMAS / (axis * 1e5) ** 0.5)


def test_the_counts_of_shared_codewords_come_back():
    code, rng = make_code("vq"), np.random.default_rng(0)
    rows = rng.normal(size=(10, 20_000)).astype(np.float32)
    assert code.values >= 4
    assert code.length < code.centroids
    received = sum(code.encode(row, Frame(row.size)).samples.astype(float) for row in rows)
    counts = code.counts(np.float32(received + rng.normal(scale=0.1, size=received.size)), 10)
    wanted = sum(
        np.eye(code.centroids, dtype=int)[code.indices(row, Frame(row.size))] for row in rows
    )
    assert (counts == wanted).all(axis=1).mean() >= 0.99
    weights = rng.uniform(1, 3, 10)
    mean = over_the_air(rows, weights, code="vq", snr_db=20).mean
    assert np.corrcoef(mean, np.average(rows, 0, weights))[0, 1] > 0.6


@pytest.mark.slow
def test_the_plan_tries_them_all():
    names = {spec.partition(":")[0] for spec in plan(clients=3, snr_db=20, uses=4)["code"]}
    assert names >= {"fsk", "onoff", "qam", "vq"}
