"""In a user's own loop, the defaults give the right result or a refusal."""

import numpy as np
import pandas as pd
import pytest
import torch

from flower_aircomp import AirComp, AirCompError, over_the_air
from tests.support import SIGMAS

pytestmark = pytest.mark.filterwarnings("error")
EXACT = {"code": "analog", "snr_db": np.inf}
NOISY = {"code": "analog", "snr_db": 0}
ZEROS_AND_ONE = np.eye(1, 2000).repeat(2, axis=0)


def draws(*shape):
    return np.random.default_rng(shape).normal(size=shape)


@pytest.mark.unseeded
@pytest.mark.parametrize(
    "send",
    [lambda own: over_the_air(own, **NOISY), lambda own: AirComp(**NOISY).aggregate(own)],
    ids=["over_the_air", "a new AirComp"],
)
def test_with_no_seed_the_noise_averages_out(send):
    """The seeds are the system's, so the margin is far wider than chance could cross."""
    mean = np.mean([send(ZEROS_AND_ONE).mean[1:] for _ in range(50)], axis=0)
    assert np.mean(mean**2) == pytest.approx(1 / 4 / 50, rel=2 * SIGMAS * np.sqrt(2 / 2000))


@pytest.mark.unseeded
def test_a_drawn_seed_is_shown_adopted_and_carried():
    settings = {"channel": "rayleigh:path-loss-db=3", "transceiver": "weakest", **NOISY}
    first = AirComp(**settings)
    means = [first.aggregate(ZEROS_AND_ONE).mean]
    loading = AirComp(**settings)
    assert loading.seed != first.seed
    loading.load_state_dict(first.state_dict())
    means.append(loading.aggregate(ZEROS_AND_ONE).mean)
    repeating = AirComp(seed=first.seed, **settings)
    np.testing.assert_array_equal([repeating.aggregate(ZEROS_AND_ONE).mean for _ in "12"], means)
    assert loading.seed == first.seed

    carry = over_the_air(ZEROS_AND_ONE, **settings).carry
    later = [over_the_air(ZEROS_AND_ONE, carry=carry, round=n, **settings) for n in (None, 2)]
    seeded = over_the_air(ZEROS_AND_ONE, seed=carry.state["settings"]["seed"], round=2, **settings)
    np.testing.assert_array_equal([got.mean for got in later], [seeded.mean] * 2)


@pytest.mark.unseeded
def test_a_round_without_a_seed_has_the_seed_0():
    given = [over_the_air(ZEROS_AND_ONE, round=2, **NOISY, **more) for more in ({}, {"seed": 0})]
    np.testing.assert_array_equal(given[0].mean, given[1].mean)


@pytest.mark.parametrize(
    "settings", [{"compression": "topk"}, {"transceiver": "lyapunov", "channel": "rayleigh"}]
)
def test_a_later_round_with_no_carry_is_refused_where_something_would_be_lost(settings):
    with pytest.raises(AirCompError, match="Use AirComp"):
        over_the_air(draws(3, 100), code="analog", round=2, **settings)


def test_a_series_is_read_by_its_index():
    updates = [np.zeros(1), np.ones(1), np.zeros(1)]
    weights = pd.Series([3, 1, 4]).sort_values()
    assert AirComp(**EXACT).aggregate(updates, weights).mean == pytest.approx([1 / 8])
    shuffled = pd.Series(updates).iloc[[1, 2, 0]]
    assert over_the_air(shuffled, weights, **EXACT).mean == pytest.approx([1 / 8])
    for index in ([10, 11, 12], [0, 1, 1], list("abc")):
        with pytest.raises(AirCompError, match=r"update i is that of client i|twice"):
            AirComp().aggregate(updates, pd.Series([3, 1, 4], index))


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(
    "settings", [{}, {"compression": "rotate"}, {"impairments": "downlink", "error_feedback": True}]
)
def test_a_complex_value_crosses_as_two_real_ones(dtype, settings):
    updates = (draws(3, 8, 5) + 1j * draws(3, 5, 8).transpose(0, 2, 1)).astype(dtype)
    given = [updates, np.stack([updates.real, updates.imag], -1)]
    results = []
    for own in given:
        air = AirComp(**NOISY, **settings)
        results.append((air.download(own[0], 0), air.aggregate(own)))
    (model, got), (real_model, real) = results
    np.testing.assert_array_equal(got.mean, real.mean @ [1, 1j])
    np.testing.assert_array_equal(model, real_model @ [1, 1j])
    assert (got.mean.dtype, got.metrics) == (dtype, real.metrics)


@pytest.mark.parametrize(
    "settings", [{}, {"code": "analog:power=average", "privacy": "gaussian"}], ids=str
)
@pytest.mark.parametrize("dtype", [np.int32, np.uint8, bool])
def test_integers_that_clients_change_are_refused_unless_bypass_names_them(settings, dtype):
    def send(votes, **more):
        update = {"w": draws(9), "steps": np.int64(5), "votes": np.array(votes, dtype)}
        return AirComp(**settings, **more).aggregate([update]).mean["votes"].tolist()

    assert send([0, 0]) == [0, 0]
    with pytest.raises(AirCompError, match="set bypass=votes"):
        send([0, 1])
    assert send([0, 1], bypass="votes") == [0, 1]


@pytest.mark.parametrize(
    ("name", "bypass", "is_exact"),
    [
        ("batch_stats/BatchNorm_0/var", "*w", True),
        ("batch_stats.bn.mean", "*w", True),
        ("bn/moving_variance:0", "*w", True),
        ("bn.running_var", "*w", True),
        ("bn.running_var", "none", False),
        ("bn.running_var", "", False),
        ("bn.running_var", "None,*w", False),
        ("params/BatchNorm_0/scale", "*w", False),
    ],
)
def test_running_statistics_bypass_the_channel_unless_bypass_has_none(name, bypass, is_exact):
    update = {name: np.full(4, 1e-3), "head.w": draws(4), "body": draws(4)}
    mean = AirComp(bypass=bypass, **NOISY).aggregate([update]).mean
    assert np.array_equal(mean[name], update[name]) == is_exact
    assert np.array_equal(mean["head.w"], update["head.w"]) == ("*w" in bypass)


def test_a_carry_counts_the_rounds_of_a_given_seed_too():
    updates = np.ones((2, 50))
    air = AirComp(code="analog", seed=3)
    carry = None
    for _ in range(3):
        got = over_the_air(updates, code="analog", seed=3, carry=carry)
        carry = got.carry
        assert np.array_equal(got.mean, air.aggregate(updates).mean)


def test_a_conjugate_view_and_a_name_with_brackets():
    view = torch.full((2, 2), 1 + 1j).mH
    got = over_the_air([{"a": view, "b[0]": np.ones(9)}] * 2, snr_db=60, bypass="b[0]", seed=0)
    assert torch.allclose(got.mean["a"], view)
    assert got.metrics["aircomp-channel-uses"] == 2 * 8
