"""Clients that train together, against the same clients alone."""

import numpy as np
import pytest

from flower_aircomp import AirCompError, run
from flower_aircomp.experiments.functions import resume
from flower_aircomp.plugin.arrays import views
from flower_aircomp.runtimes.app import App
from flower_aircomp.tasks import task as tasks
from tests.support import model_of, untimed

UNEVEN = {"partition": "dirichlet:alpha=0.02", "num-clients": 14}


@pytest.mark.parametrize(
    ("settings", "sent"),
    [
        ({"local-steps": 20}, {}),
        ({"local-steps": 20, "momentum": 0.5, "weight-decay": 0.01}, {"proximal-mu": 0.1}),
        ({"local-epochs": 1, "batch-size": 37, "learning-rate-decay": 0.5}, {"proximal-mu": 1.0}),
    ],
)
def test_updates_agree_and_do_not_depend_on_the_chunks(settings, sent, monkeypatch):
    task, config = tasks.Task(App().defaults | UNEVEN | settings), {"server-round": 2, **sent}
    first, clients = task.initial_arrays(), list(range(14))
    together = list(task.train_all(first, config, clients))
    assert min(metrics["num-examples"] for _, metrics in together) == 0
    for client, (tensors, metrics) in enumerate(together):
        arrays, alone = task.train(first, config, {"partition-id": client})
        assert metrics == pytest.approx(dict(alone), rel=1e-5)
        for name, tensor in views(arrays).items():
            np.testing.assert_allclose(tensors[name], tensor, atol=1e-6, rtol=0)
    for values in (1, 15_000):
        monkeypatch.setattr(tasks, "CHUNK_VALUES", values)
        np.testing.assert_equal(list(task.train_all(first, config, clients[3:])), together[3:])


@pytest.mark.parametrize(
    "settings",
    [
        {"compression": "topk", "code": "analog", "channel": "rayleigh", "min_heard": 2},
        {"bound": "previous", "error_feedback": True, "channel": "rayleigh:threshold=0.7"},
        pytest.param(
            {"model": "resnet", "strategy": "fedadam", "reply": "update"}, marks=pytest.mark.slow
        ),
        pytest.param({"code": "none"}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_where_clients_train_alone_inline_is_local_bit_for_bit(settings, tmp_path):
    settings = {"update": "gradient", "num_clients": 4, "fraction_train": 0.8, **settings}
    local, inline = (
        run(runtime=one, out=tmp_path / one, num_server_rounds=4, **settings)
        for one in ("local", "inline")
    )
    assert model_of(inline.path) == model_of(local.path)
    for ours, theirs in zip(untimed(inline.path), untimed(local.path), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-5)
    assert inline.clients.equals(local.clients)


@pytest.mark.slow
def test_a_resumed_run_is_the_unbroken_one_and_divergence_is_told(tmp_path):
    settings = {"runtime": "inline", "momentum": 0.5, "fraction_train": 0.5, "evaluate_every": 2}
    whole = run(out=tmp_path / "whole", num_server_rounds=3, **settings)
    run(out=tmp_path / "cut", num_server_rounds=1, **settings)
    assert model_of(resume(tmp_path / "cut", None, None, 3).path) == model_of(whole.path)
    assert [row["accuracy"] is None for row in whole.rows] == [True, False, False]
    with pytest.raises(AirCompError, match="diverged"):
        run(out=tmp_path / "wild", learning_rate=1e30, **settings)
