"""Difference coding against the optimum of a direct solve, and what it warns of."""

import math
import warnings

import numpy as np
import pytest

from flower_aircomp import AirComp
from flower_aircomp.codes import Frame, make_code
from tests.federation import FINE, assert_close, mean_step
from tests.support import SIGMAS

THREE_LEVELS = "base=3,digits=1,clip=1.2,rounding=nearest"
ONE = np.ones(4)
CLIENTS = 10
FEATURES = 512


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(CLIENTS, 205, FEATURES))
    return rows, np.einsum("krf,kf->kr", rows, rng.normal(size=(CLIENTS, FEATURES)))


def gap_after(problem, rounds, step, weights=(1,) * CLIENTS, sampled=CLIENTS, **settings):
    """Of gradient descent, and its channel uses a value. Ten first rounds have equal weights."""
    rows, targets = problem
    air = AirComp(**{"difference_coding": True, "compression": "rotate", **settings})
    rng = np.random.default_rng(1)
    model = np.zeros(FEATURES)
    uses = 0
    for number in range(rounds):
        gradients = {
            int(k): np.float32((rows[k] @ model - targets[k]) @ rows[k] / 205)
            for k in rng.permutation(CLIENTS)[:sampled]
        }
        got = air.aggregate(gradients, dict(enumerate(weights)) if number >= 10 else None)
        model -= step * got.mean
        uses += got.metrics["aircomp-channel-uses"]
    roots = np.sqrt(weights)[:, None]
    matrix = (rows * roots[..., None]).reshape(-1, FEATURES)
    best = np.linalg.lstsq(matrix, (targets * roots).ravel())[0]
    return ((matrix @ (model - best)) ** 2).sum() / ((matrix @ best) ** 2).sum(), uses / FEATURES


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("code", "snr_db", "rounds", "target"), [("balanced", 20, 100, 1e-12), ("ldpc", 10, 50, 1e-9)]
)
def test_exact_sums_reach_the_optimum_of_unlike_clients(problem, code, snr_db, rounds, target):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A round had a failed block")
        gap, uses = gap_after(problem, rounds, 0.6, code=f"{code}:{THREE_LEVELS}", snr_db=snr_db)
    assert uses == 100
    assert gap < target


@pytest.mark.filterwarnings("ignore")
def test_under_fading_sampling_changed_weights_and_a_share_of_the_values(problem):
    settings = {"code": f"balanced:{THREE_LEVELS}", "channel": "rayleigh", "snr_db": 40}
    settings |= {"weights": np.linspace(1, 2, CLIENTS), "sampled": 8}
    assert gap_after(problem, 250, 0.2, compression="random:keep=0.5", **settings)[0] < 1e-10
    assert gap_after(problem, 60, 0.2, difference_coding=False, **settings)[0] > 1e-3


@pytest.mark.filterwarnings("ignore")
def test_a_round_with_a_failed_block_changes_nothing_at_either_end():
    air = AirComp(code=f"ldpc:{THREE_LEVELS}", snr_db=8, difference_coding=True)
    updates = list(np.random.default_rng(0).normal(size=(3, 300)))
    discarded = []
    for _ in range(20):
        before = air.state_dict()
        got = air.aggregate(updates)
        after = air.state_dict()
        discarded.append(got.metrics["aircomp-discarded"])
        assert discarded[-1] == (got.metrics["aircomp-failed-blocks"] > 0)
        if discarded[-1]:
            assert got.metrics["aircomp-skipped"]
            assert got.metrics["aircomp-channel-uses"] == 600
            assert not got.mean.any()
            np.testing.assert_equal(after["carry"], before["carry"])
            np.testing.assert_equal(after["stages"], before["stages"])
    assert 0 < sum(discarded) < 20


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"code": "analog"}, "passes the channel's noise on"),
        ({"code": "ldpc:residual=true"}, "passes the channel's noise on"),
        ({"code": f"balanced:{THREE_LEVELS}", "snr_db": 10}, "cannot tell which"),
        ({"code": "trellis", "snr_db": 12}, "cannot tell which"),
        ({"channel": "rayleigh:csi-error=0.01", "snr_db": 90}, "cannot tell which"),
        ({"code": "balanced:base=3,digits=1", "snr_db": 40}, "rounds so coarsely"),
    ],
)
def test_errors_that_would_last_get_a_warning(settings, words):
    updates = list(np.random.default_rng(0).normal(size=(5, 512)))
    with pytest.warns(UserWarning, match=words):
        AirComp(difference_coding=True, **settings).aggregate(updates)


@pytest.mark.parametrize(("code", "snr_db"), [("trellis", 13), ("ldpc:base=3,digits=1", 9)])
def test_the_rate_of_unnoticed_errors_is_about_that_measured(code, snr_db):
    air = AirComp(code=code, snr_db=snr_db, diagnostics=True, seed=3)
    count = 2**21 if "ldpc" in code else 2**17
    metrics = air.aggregate([np.linspace(-1, 1, count)]).metrics
    stated = make_code(code).unnoticed_error_rate(Frame(count, snr_db=snr_db))
    assert not metrics.get("aircomp-failed-blocks")
    # Those of trellis come in bursts of a few, and what it states is a measurement too.
    deviation = math.sqrt((1 if "ldpc" in code else 6) * stated / count)
    assert abs(metrics["aircomp-error-rate"] - stated) < SIGMAS * deviation < stated


@pytest.mark.filterwarnings("ignore")
def test_constant_updates_are_reached_and_a_frozen_tensor_stays():
    air = AirComp(code=f"balanced:{THREE_LEVELS}", compression="rotate", difference_coding=True)
    updates = [{"w": row, "frozen": np.zeros(9)} for row in np.float32(np.eye(3, 40) + 0.25)]
    for _ in range(200):
        mean = air.aggregate(updates, [1, 2, 3]).mean
        assert not mean["frozen"].any()
    exact = np.average([update["w"] for update in updates], 0, [1, 2, 3])
    np.testing.assert_allclose(mean["w"], exact, 1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("first", ["difference_coding", "error_feedback"])
def test_references_and_carried_errors_are_not_taken_for_each_other(first):
    settings = {"code": "analog", "snr_db": math.inf}
    earlier = AirComp(bound=0.1, **settings, **{first: True})
    earlier.aggregate([np.ones(4)])
    (other,) = {"difference_coding", "error_feedback"} - {first}
    air = AirComp(**settings, **{other: True})
    air.load_state_dict(earlier.state_dict())
    np.testing.assert_allclose(air.aggregate([np.full(4, 2.0)]).mean, 2, 1e-6)


@pytest.mark.parametrize(
    ("updates", "weights"),
    [([ONE, -3 * ONE], [1, 0]), ({0: ONE}, {0: 1, 1: 0})],
    ids=["weight 0", "weight 0 and no update"],
)
def test_a_client_that_has_lost_its_weight_no_longer_counts(updates, weights):
    air = AirComp(code=FINE, snr_db=math.inf, difference_coding=True)
    assert air.aggregate([ONE, -3 * ONE]).mean == pytest.approx(-ONE, abs=1e-5)
    for _ in range(2):
        assert air.aggregate(updates, weights).mean == pytest.approx(ONE, abs=1e-5)


def test_after_a_fall_of_the_weights_that_round_is_as_right_as_a_first_one():
    air = AirComp(snr_db=math.inf, difference_coding=True)
    updates = np.random.default_rng(0).normal([[1], [-3]], 1, (2, 4096))
    errors = [
        np.std(air.aggregate(updates, [weight] * 2).mean - updates.mean(0))
        for weight in (100, 100, 0.5)
    ]
    assert errors[2] == pytest.approx(errors[0], rel=0.1)


def test_in_flower_a_weight_of_0_a_fallen_weight_and_a_departure_count_at_once(federation):
    def after_round(number):
        federation.visible = 3 if number >= 3 else None

    script = {f"1@{number}": "weight=0" for number in (2, 3, 4)} | {"3@3": "weight=0.5"}
    strategy = federation.air(difference_coding=True)
    _, models = federation.train(strategy, None, 4, script, after_round=after_round)
    assert_close(models[2], mean_step(models[1], 2, [0, 2, 3]))
    assert_close(models[3], mean_step(models[2], 3, [0, 2, 3], {3: 0.5}))
    assert_close(models[4], mean_step(models[3], 4, [0, 2]))


@pytest.mark.parametrize("feature", ["difference_coding", "error_feedback"])
def test_a_list_that_changes_its_length_is_refused_if_clients_remember(feature):
    air = AirComp(**{feature: True})
    air.aggregate([ONE, -3 * ONE])
    with pytest.raises(ValueError, match="as a dict by client id"):
        air.aggregate([ONE])
