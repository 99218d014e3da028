"""A user's model that trains for several clients at once, against the same clients alone."""

import numpy as np
import pytest

from flower_aircomp import AirCompError, run
from flower_aircomp.plugin.arrays import views
from flower_aircomp.runtimes.app import App
from flower_aircomp.tasks import task as tasks
from tests.support import model_of
from tests.tasks import own_models

CLIENTS = 8
# Shares of 180 and 179 samples, so that a pass ends with batches of 2 and of 1.
SETTINGS = {"num-clients": CLIENTS, "batch-size": 89, "local-steps": 8, "learning-rate": 0.02}


def model(name):
    return f"{own_models.__file__}:{name}"


def both_ways(name, settings, monkeypatch):
    """Each client's reply from `train_all` and from `train`, and whether the first took vmap."""
    task = tasks.Task(App().defaults | SETTINGS | {"model": model(name)} | settings)
    config = {"server-round": 2, "proximal-mu": 0.1}
    first = task.initial_arrays()
    alone = [task.train(first, config, {"partition-id": client}) for client in range(CLIENTS)]
    outcomes = []
    try_together = tasks.try_together

    def watched(*arguments):
        outcomes.append(try_together(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(tasks, "try_together", watched)
    replies = list(task.train_all(first, config, list(range(CLIENTS))))
    return replies, [(views(arrays), dict(metrics)) for arrays, metrics in alone], any(outcomes)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Plain", {"momentum": 0.5, "weight-decay": 0.01}),
        ("Plain", {"task": "regression", "learning-rate": 0.002}),
        ("Plain", {"partition": "dirichlet:alpha=0.1", "batch-size": 8}),
        ("Normed", {"learning-rate": 0.002}),
        ("TiedAndFrozen", {}),
        ("TiedAndFrozen", {"weight-decay": 0.1}),
        ("convolving", {"batch-size": 16}),
    ],
)
def test_together_they_agree_with_clients_alone(name, settings, monkeypatch):
    replies, alone, took_vmap = both_ways(name, settings, monkeypatch)
    assert took_vmap
    for (tensors, metrics), (wanted, wanted_metrics) in zip(replies, alone, strict=True):
        assert metrics == pytest.approx(wanted_metrics, rel=1e-5)
        assert tensors.keys() == wanted.keys()
        for key, tensor in wanted.items():
            np.testing.assert_allclose(tensors[key], tensor, atol=1e-6, rtol=1e-6, strict=True)


@pytest.mark.parametrize(
    "name",
    [
        "Dropping",
        "RarelyRandom",
        "WithOwnGenerator",
        "WarmingUp",
        "Branching",
        "ClippingItsGradient",
        "ClippingItsActivationsGradient",
        "ReplacingABuffer",
        "HoldingAWeightTwice",
        "Constrained",
        "Alternating",
        "Thawing",
        "MaskingItsGradient",
        "Checkpointed",
        "WithExtraState",
    ],
)
def test_a_model_that_one_call_cannot_stand_for_trains_alone(name, monkeypatch):
    replies, alone, took_vmap = both_ways(name, {}, monkeypatch)
    assert not took_vmap
    np.testing.assert_equal(replies, alone)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "code", "heard"),
    [
        ("FailingOnOddBatches", "balanced", 2),
        ("FailingOnOddBatches", "none", None),
        ("Observing", "balanced", 4),
    ],
)
def test_inline_treats_failures_and_infinities_as_local_does(name, code, heard, tmp_path):
    settings = {"num_clients": 4, "num_server_rounds": 2, "batch_size": 200, "code": code}
    local, inline = (
        run(runtime=runtime, out=tmp_path / runtime, model=model(name), **settings)
        for runtime in ("local", "inline")
    )
    assert model_of(inline.path) == model_of(local.path)
    assert inline.rows[-1].get("aircomp-heard") == heard


def test_a_padding_row_stays_zero_although_the_trial_meets_no_padding(tmp_path, monkeypatch):
    tokens = np.random.default_rng(0).integers(16, size=(1600, 3))
    tokens[::97, 0] = 16
    np.savez(tmp_path / "a.npz", x=tokens, y=tokens[:, 1] % 2)
    settings = {"dataset": str(tmp_path / "a.npz"), "standardize": "none"}
    settings |= {"batch-size": 2, "local-steps": 80}
    replies, alone, _ = both_ways("embedding", settings, monkeypatch)
    for (tensors, _), (wanted, _) in zip(replies, alone, strict=True):
        assert tensors["0.weight"][16] == 0
        np.testing.assert_allclose(tensors["0.weight"], wanted["0.weight"], atol=1e-6)


def test_an_embedding_gets_real_samples_as_whole_numbers(tmp_path):
    settings = {"model": model("embedding"), "runtime": "inline", "num_server_rounds": 3}
    with pytest.raises(AirCompError, match="set standardize=none"):
        run(**settings, out=tmp_path / "refused")
    one = run(**settings, code="none", standardize="none", out=tmp_path / "run")
    assert one.rows[-1]["accuracy"] > 0.5


def test_a_model_that_changes_its_input_leaves_the_test_set_alone():
    def losses(name):
        task = tasks.Task(App().defaults | {"model": model(name)})
        return [task.evaluate(number, task.initial_arrays())["loss"] for number in (1, 2, 3)]

    assert losses("ScalingInPlace") == losses("Scaling")
