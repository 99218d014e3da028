import math
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import hadamard

from flower_aircomp import AirCompError, over_the_air, sweep
from flower_aircomp.compression import Window, check_compression, make_compression
from flower_aircomp.compression.builtin.random import Random
from flower_aircomp.compression.builtin.rotate import Rotate
from flower_aircomp.compression.registry import COMPRESSIONS
from tests.support import SIGMAS, doc_block

QUIET = {"code": "analog", "snr_db": np.inf}


def decibels(got, wanted):
    return 10 * math.log10(((got - wanted) ** 2).sum() / (wanted**2).sum() + 1e-30)


@pytest.mark.parametrize("spec", [*COMPRESSIONS, "random:keep=1", "topk:keep=1,length=1"])
def test_every_compression_keeps_the_contract(spec):
    check_compression(make_compression(spec))


class Signs(Rotate):
    def compress(self, values, window):
        return np.sign(super().compress(values, window))


class Biased(Random):
    def expand(self, mean, window):
        return super().expand(mean, window) * self.keep


@pytest.mark.parametrize(("broken", "reason"), [(Signs, "not linear"), (Biased, "times as large")])
def test_the_checks_catch_a_broken_one(broken, reason):
    with pytest.raises(AssertionError, match=reason):
        check_compression(broken())


@pytest.mark.parametrize("size", [1, 2, 8, 64, 512])
def test_the_rotation_is_signs_and_a_hadamard_matrix(size):
    matrix = np.array([Rotate().compress(row, Window(size)) for row in np.eye(size, dtype="f4")])
    np.testing.assert_allclose(
        matrix * np.sign(matrix[:, :1]), hadamard(size) / size**0.5, rtol=1e-6
    )
    assert size < 64 or len(set(np.sign(matrix[:, 0]))) == 2


@pytest.mark.parametrize(
    ("size", "sent"), [(1, 1), (3, 4), (4096, 4096), (4810, 5120), (1_100_000, 269 * 4096)]
)
def test_rotation_changes_nothing_without_noise_and_its_padding_counts(size, sent):
    rows = np.random.default_rng(0).normal(size=(3, size))
    got = over_the_air(rows, [1, 2, 3], compression="rotate", **QUIET)
    np.testing.assert_allclose(got.mean, np.average(rows, 0, [1, 2, 3]), atol=3e-6)
    assert (got.metrics["aircomp-channel-uses"], got.metrics["aircomp-compression-mse"]) == (
        sent,
        0,
    )


@pytest.mark.parametrize("code", ["analog", "balanced"])
def test_rotation_gains_10_db_on_heavy_tails(code):
    rows = np.random.default_rng(0).standard_t(3, (10, 50_000))
    plain, rotated = (
        decibels(over_the_air(rows, code=code, snr_db=10, compression=spec).mean, rows.mean(0))
        for spec in ("none", "rotate")
    )
    assert rotated < plain - 10


@pytest.mark.parametrize("keep", [0.03, 0.25])
def test_a_random_share_is_unbiased_with_the_known_variance(keep):
    rows, rounds = np.random.default_rng(0).standard_t(3, (2, 8192)), 200
    mean, kept = rows.mean(axis=0), math.ceil(keep * 4096)
    got = [
        over_the_air(rows, compression=Random(keep=keep), round=n, **QUIET) for n in range(rounds)
    ]
    errors, wanted = (
        np.array([one.mean - mean for one in got]),
        (4096 / kept - 1) * (mean**2).mean(),
    )
    spread = SIGMAS * (2 / (rounds * 2 * kept)) ** 0.5
    assert (errors**2).mean() == pytest.approx(wanted, rel=spread)
    assert np.mean([one.metrics["aircomp-compression-mse"] for one in got]) == pytest.approx(
        wanted, rel=spread
    )
    # With no bias, the mean over the rounds has a `rounds`-th of the variance.
    assert (errors.mean(0) ** 2).mean() * rounds == pytest.approx(
        wanted, rel=SIGMAS * (2 / 8192) ** 0.5
    )
    assert got[0].metrics["aircomp-channel-uses"] == 2 * kept


@pytest.mark.parametrize("crowded", [False, True])
def test_a_sparse_sum_comes_back(crowded):
    rng, rows = np.random.default_rng(0), np.zeros((4, 50_000))
    for row in rows:
        row[rng.choice(6000 if crowded else row.size, 1500, False)] = rng.normal(size=1500)
    got = over_the_air([np.split(row, [6000]) for row in rows], compression="topk", **QUIET)
    assert decibels(np.concatenate(got.mean), rows.mean(axis=0)) < -25
    assert got.metrics["aircomp-channel-uses"] == pytest.approx(20_000, abs=13)


def test_topk_sends_the_largest_values_first_and_the_rest_later():
    update = np.random.default_rng(0).permutation(1000) + 1.0
    total, carry = 0, None
    for number in range(1, 21):
        got = over_the_air(
            [update * (number == 1)], compression="topk", round=number, carry=carry, **QUIET
        )
        total, carry, left = total + got.mean, got.carry, update * (update <= 1000 - 50 * number)
        np.testing.assert_allclose(total, update - left, atol=0.1)
        assert got.metrics["aircomp-compression-mse"] == pytest.approx((left**2).mean(), abs=0.1)
    with pytest.raises(AirCompError, match="of 1 clients in place of 2"):
        over_the_air([update] * 2, compression="topk", carry=carry)


@pytest.mark.parametrize("spec", ["rotate", "random", "topk"])
def test_the_mse_is_the_channels_own_and_frozen_tensors_are_spared(spec):
    rng = np.random.default_rng(0)
    updates = [{"w": rng.normal(size=5000), "frozen": np.zeros(99)} for _ in range(3)]
    noisy, quiet = (
        over_the_air(updates, compression=spec, snr_db=db, diagnostics=True) for db in (12, np.inf)
    )
    wanted = ((noisy.mean["w"] - quiet.mean["w"]) ** 2).sum() / 5099
    assert (noisy.metrics["aircomp-mse"], quiet.metrics["aircomp-mse"]) == pytest.approx(
        (wanted, 0), rel=1e-4
    )
    assert not noisy.mean["frozen"].any()


@pytest.mark.parametrize(("spec", "copies"), [("rotate", 7), ("random", 3), ("topk", 10)])
def test_memory_is_a_small_multiple_of_the_update(spec, copies):
    update = np.random.default_rng(0).standard_t(1, 3_000_000).astype(np.float32)
    over_the_air([update[:9]], compression=spec)
    tracemalloc.start()
    over_the_air([update], compression=spec)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < copies * update.nbytes


def test_a_pair_that_cannot_work_is_refused():
    with pytest.raises(AirCompError, match=r"delivers only their signs. Use code=analog"):
        over_the_air([np.ones(3)], code="onebit", compression="topk")


def test_in_a_sweep():
    values, share = 2**20, 1024 / 4096
    rows = sweep(
        ["analog", "balanced"], clients=2, snr_db=20, values=values, compression="random:keep=0.25"
    )
    assert rows["uses_per_value"].tolist() == [share, 2 * share]
    lost = rows["total_mse"][0] - rows["mse"][0]
    assert lost == pytest.approx((1 / share - 1) / 3 / 2, rel=SIGMAS * (2 / values / share) ** 0.5)
    assert rows["ci_low"][1] - 1e-3 < rows["theory"][1] < rows["ci_high"][1] + 1e-3


def test_the_documented_compression():
    exec(doc_block("docs/own-scheme.md", "(Compression)"), names := {})
    assert names["got"].metrics["aircomp-channel-uses"] == 2 * 250
