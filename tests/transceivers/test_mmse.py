"""The receiver for clients that know no gains, and its search for whole numbers."""

import itertools

import numpy as np
import pytest

from flower_aircomp import AirComp, sweep
from flower_aircomp.channels import make_channel
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.transceivers import RoundInfo, make_transceiver
from flower_aircomp.transceivers.whole_numbers import best_combination


@pytest.mark.parametrize("antennas", [2, 6])
def test_the_combiner_is_the_least_squares_fit(antennas):
    gains = draw_links(make_channel(f"rayleigh:antennas={antennas}"), 0, 1, range(4))[0]
    info = RoundInfo(np.arange(4), gains, np.ones(4), noise=0.3)
    combiner = make_transceiver("mmse").decide(info).combiner[0]
    system = np.vstack([gains[:, 0], np.sqrt(0.3) * np.eye(antennas)])
    fitted, *_ = np.linalg.lstsq(system, np.r_[np.ones(4), np.zeros(antennas)])
    np.testing.assert_allclose(combiner.conj(), fitted)


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_what_brute_force_does(seed):
    rng = np.random.default_rng(seed)
    gains = rng.normal(size=(rng.integers(2, 7), 6))
    errors = np.linalg.inv(np.eye(6) + gains.T @ gains * 10 ** rng.uniform(0, 6))
    every = np.array(list(itertools.product((1, 2, 3), repeat=6)))
    found = best_combination(errors)
    assert found @ errors @ found == pytest.approx(((every @ errors) * every).sum(axis=1).min())


def test_the_mean_has_the_weights_of_the_decoded_combination(tmp_path):
    np.save(tmp_path / "gains.npy", [1.0, 2.0, 3.0])
    channel = f"file:path={tmp_path}/gains.npy,unit=amplitude"
    air = AirComp(transceiver="mmse:integers=true", channel=channel, snr_db=60, bound=1, seed=0)
    updates = np.random.default_rng(0).choice([-1.0, 0.0, 1.0], (3, 100))
    np.testing.assert_allclose(air.aggregate(updates).mean, [1, 2, 3] @ updates / 6, atol=1e-7)


def test_it_has_far_fewer_errors_than_blind():
    radio = {"channel": "rayleigh:antennas=16,subcarriers=64", "clients": 8, "snr_db": 15}
    vary = {"transceiver": ["mmse", "blind"]}
    table = sweep("balanced:base=3,digits=1", values=5e4, vary=vary, **radio)
    assert table["ci_high"][0] < table["ci_low"][1] / 50


def test_too_few_antennas_are_pointed_out():
    air = AirComp(code="analog", transceiver="mmse", channel="rayleigh:antennas=2", seed=0)
    with pytest.warns(UserWarning, match="mean gain of 0.25"):
        air.aggregate(np.ones((8, 2)))
