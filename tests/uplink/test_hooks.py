"""A transceiver's divisor, what stages share, the clients' own noise, and several receivers."""

import math

import numpy as np
import pytest

from flower_aircomp import AirComp, AirCompError, over_the_air
from flower_aircomp.codes import check_code, make_code
from flower_aircomp.compression import Compression, check_compression
from flower_aircomp.config.privacy import Gaussian
from flower_aircomp.transceivers import check_transceiver
from tests.pairs.hooks import Chance, Rising
from tests.support import SIGMAS

QUIET = {"code": "analog", "snr_db": math.inf}


def test_the_sum_is_divided_by_the_designs_divisor():
    check_transceiver(Chance(p=0.5))
    weights = np.arange(1, 9)
    air = AirComp(transceiver=Chance(), **QUIET)
    for _ in range(5):
        got = air.aggregate(np.ones((8, 3)), weights)
        heard = weights @ got.clients["heard"]
        np.testing.assert_allclose(got.mean, heard / 0.7 / weights.sum(), 1e-6)
    with pytest.warns(UserWarning, match="divisor=info.weights.sum"):
        AirComp(transceiver=Chance(divides=False), **QUIET).aggregate(np.ones((8, 3)))
    with pytest.raises(AirCompError, match="count twice"):
        AirComp(transceiver=Chance(), error_feedback=True, **QUIET).aggregate(np.ones((8, 3)))


@pytest.mark.filterwarnings("error")
def test_a_shared_mask_loses_nothing_that_clients_carry_and_its_bytes_are_counted():
    check_compression(Rising())
    air = AirComp(compression=Rising(), **QUIET)
    updates = np.random.default_rng(0).normal(size=(6, 2, 200))
    played = [air.aggregate(pair) for pair in updates]
    assert [got.metrics["aircomp-downlink-bytes"] for got in played] == [0] + [64 + 36] * 5
    assert {np.count_nonzero(got.mean) for got in played} == {100}
    carried = np.mean(list(air.state_dict()["carry"].values()), axis=0)
    sent = sum(got.mean for got in played)
    np.testing.assert_allclose(sent + carried, updates.mean(axis=1).sum(axis=0), atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_compression_may_have_an_option_named_share():
    class First(Compression):
        name = "first"
        share: float

        def sent(self, count):
            return int(count * self.share)

        def compress(self, values, window):
            return values[: self.sent(values.size)]

        def expand(self, mean, window):
            return np.pad(mean, (0, window.count - mean.size))

    got = over_the_air([np.ones(4)], compression=First(share=0.5), **QUIET)
    assert got.mean.tolist() == [1, 1, 0, 0]
    assert "aircomp-downlink-bytes" not in got.metrics


def test_learnt_centroids_halve_the_error_where_neighbouring_values_are_alike():
    check_code(make_code("vq:learn=true"))
    errors = {}
    for learn in (False, True):
        air = AirComp(code=f"vq:learn={learn}", snr_db=math.inf, diagnostics=True)
        rng = np.random.default_rng(0)
        for _ in range(12):  # enough for a bias to feed on itself
            metrics = air.aggregate(np.repeat(rng.normal(size=(6, 500)), 4, axis=1)).metrics
        errors[learn] = metrics["aircomp-total-mse"]
    assert metrics["aircomp-downlink-bytes"] == 64 * 4 * 4
    assert errors[True] < errors[False] / 2


def test_the_clients_noise_is_in_the_mean_and_in_epsilon():
    count = 2**15
    weights = np.array([1.0, 2, 3])
    privacy = "gaussian:clip=2,client-noise=0.5"
    air = AirComp(code="analog:power=average", privacy=privacy, snr_db=3, diagnostics=True)
    got = air.aggregate(np.zeros((3, count)), weights)
    level = 3 * 2 * math.sqrt(1 / count + 0.25)
    variance = level**2 * 10**-0.3 + (weights**2).sum()
    close = SIGMAS * math.sqrt(2 / count)
    assert np.mean((6 * got.mean) ** 2) == pytest.approx(variance, close)
    assert got.metrics["aircomp-epsilon"] == pytest.approx(Gaussian().spent(6**2 / variance))
    assert got.metrics["aircomp-power"] == pytest.approx(1, close)


@pytest.mark.filterwarnings("error")
def test_each_receiver_has_its_own_draws_and_twins_get_a_warning():
    updates = np.zeros((2, 2**14))
    settings = {"code": "analog", "bound": 1, "channel": "rayleigh", "transceiver": "weakest"}
    played = [over_the_air(updates, receiver=r, cell="disc", **settings) for r in (0, 1)]
    assert (
        played[0].mean.tolist() == AirComp(cell="disc", **settings).aggregate(updates).mean.tolist()
    )
    assert abs(np.corrcoef(played[0].mean, played[1].mean)[0, 1]) < SIGMAS / 2**7
    for column in ("gain-db", "distance-m"):
        assert (played[0].clients[column] != played[1].clients[column]).all()
    first, second = AirComp(), AirComp()
    first.aggregate([np.ones(3)])
    with pytest.warns(UserWarning, match="its own receiver="):
        second.aggregate([np.full(3, 2.0)])
