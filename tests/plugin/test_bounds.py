"""Fixed and previous bounds, the one-step round, and error feedback."""

import numpy as np
import pytest

from tests.apps.scripted.scripted_client import change, weight_of
from tests.federation import assert_close, mean_step, record

EVERYONE = [0, 1, 2, 3]
WEIGHTS = np.array([weight_of(client) for client in EVERYONE])


def updates(number, size=301):
    return np.array([change(client, number, "w", np.zeros(size)) for client in EVERYONE])


def steps_of(federation):
    """How many exchanges with the clients each round took."""
    firsts = ["arrays" in messages[0].content for messages, _ in federation.exchanges]
    return np.diff(np.flatnonzero([*firsts, True])).tolist()


def train(federation, rounds, script=None, **settings):
    model = record(w=np.zeros(301), **{"bn.running_mean": np.zeros(2)})
    result, models = federation.train(federation.air(**settings), model, rounds, script)
    return result.train_metrics_clientapp, models


def test_a_fixed_bound_clips_each_update_and_says_so(federation):
    metrics, models = train(federation, 3, bound=0.5)
    for number in (1, 2, 3):
        wanted = np.average(np.clip(updates(number), -0.5, 0.5), axis=0, weights=WEIGHTS)
        np.testing.assert_allclose(models[number]["w"] - models[number - 1]["w"], wanted, atol=1e-6)
        assert metrics[number]["aircomp-clipped"] == (np.abs(updates(number)) > 0.5).mean()
    assert steps_of(federation) == [2, 1, 1]


def test_the_previous_range_clips_what_has_grown(federation):
    metrics, models = train(federation, 3, {"1@2": "tenfold"}, bound="previous")
    limit = np.abs(WEIGHTS[:, None] * updates(1)).max()
    weighted = (WEIGHTS * [1, 10, 1, 1])[:, None] * updates(2)
    wanted = np.clip(weighted, -limit, limit).sum(axis=0) / WEIGHTS.sum()
    np.testing.assert_allclose(models[2]["w"] - models[1]["w"], wanted, atol=2e-6)
    assert [metrics[n]["aircomp-clipped"] for n in (1, 2, 3)] == [
        0,
        (np.abs(weighted) > limit).mean(),
        0,
    ]
    assert_close(models[3], mean_step(models[2], 3, EVERYONE), atol=5e-6)
    assert steps_of(federation) == [2, 1, 1]


def test_in_one_step_a_client_whose_only_reply_is_lost_still_counts(federation):
    _, models = train(federation, 2, {"3@2": "lose-reply"}, bound=1)
    wanted = mean_step(models[1], 2, EVERYONE)
    wanted["bn.running_mean"] = mean_step(models[1], 2, [0, 1, 2])["bn.running_mean"]
    assert_close(models[2], wanted)
    assert steps_of(federation) == [2, 1]


@pytest.mark.parametrize("fault", ["nan", "die-streaming"])
def test_in_one_step_a_faulty_client_is_left_out(federation, fault):
    _, models = train(federation, 2, {"3@2": fault}, bound=1)
    assert_close(models[2], mean_step(models[1], 2, [0, 1, 2]))


@pytest.mark.parametrize("bound", ["previous", 1])
def test_a_newcomer_or_a_new_weight_makes_two_steps(federation, bound):
    script = {"3@1": "raise", "0@3": "weight=500"}
    _, models = train(federation, 3, script, bound=bound)
    assert_close(models[2], mean_step(models[1], 2, EVERYONE))
    assert_close(models[3], mean_step(models[2], 3, EVERYONE, {0: 500}))
    assert steps_of(federation) == [2, 2, 2]


def test_error_feedback_delivers_what_was_clipped(federation):
    script = {f"{client}@{number}": "still" for client in EVERYONE for number in (2, 3, 4, 5)}
    metrics, models = train(federation, 5, script, bound=0.3, error_feedback=True)
    assert metrics[1]["aircomp-clipped"] > 0.5
    assert metrics[5]["aircomp-clipped"] == 0
    np.testing.assert_allclose(models[5]["w"], np.average(updates(1), 0, WEIGHTS), atol=2e-6)


def test_error_feedback_carries_a_skipped_round(federation):
    _, models = train(federation, 3, {"1@2": "die-between"}, min_heard=4, error_feedback=True)
    carried = updates(3) + updates(2) * np.array([1, 0, 1, 1])[:, None]  # the kill lost client 1's
    wanted = np.average(carried, 0, WEIGHTS)
    np.testing.assert_allclose(models[3]["w"] - models[1]["w"], wanted, atol=2e-6)


def test_a_state_whose_save_was_lost_never_counts_twice(federation):
    script = {f"{client}@2": "lose-save" for client in EVERYONE}
    _, models = train(federation, 3, script, bound=2, error_feedback=True)
    wanted = np.average(updates(1) + updates(2) + updates(3), 0, WEIGHTS)
    np.testing.assert_allclose(models[3]["w"], wanted, atol=2e-6)
