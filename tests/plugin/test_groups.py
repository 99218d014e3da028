"""Several sums a round, and Flower's robust strategies over them."""

import itertools

import numpy as np
import pytest
from flwr.server import strategy as old
from flwr.serverapp import strategy as new

from flower_aircomp import AirComp, AirCompError, run
from flower_aircomp.experiments.functions import resume
from flower_aircomp.plugin.arrays import views
from flower_aircomp.runtimes.app import App
from flower_aircomp.tasks.task import Task
from tests.apps.scripted.scripted_client import change, weight_of
from tests.federation import assert_close, fedavg, mean_step, record
from tests.plugin.test_aggregation import serve, three  # noqa: F401
from tests.support import SIGMAS, model_of

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (new.FedMedian, {}),
        (new.FedTrimmedAvg, {"beta": 0.25}),
        (new.Krum, {}),
        (new.MultiKrum, {"num_nodes_to_select": 2}),
    ],
)
def test_with_a_group_for_each_client_it_is_stock_flower(federation, kind, options):
    stock, wanted = federation.train(fedavg(kind, **options), rounds=2)
    ours, got = federation.train(federation.air(fedavg(kind, **options), groups=4), rounds=2)
    assert_close(got[-1], wanted[-1])
    for key, value in stock.train_metrics_clientapp[2].items():
        assert ours.train_metrics_clientapp[2][key] == pytest.approx(value)
    with pytest.raises(AirCompError, match=r"Set groups=\d or more"):
        federation.air(fedavg(kind, **options))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (old.FedMedian, {}),
        (old.FedTrimmedAvg, {"beta": 0.34}),
        (old.Krum, {"num_clients_to_keep": 2}),
        (old.FedAvg, {}),
    ],
)
def test_the_legacy_api_too(three, kind, options):  # noqa: F811
    groups = 2 if kind is old.FedAvg else 3
    assert serve(three, kind, options=options, groups=groups) == pytest.approx(
        serve(three, kind, options=options)
    )


@pytest.mark.parametrize("groups", [2, 3, 9])
def test_fedavg_gives_the_weighted_mean_of_those_heard(federation, groups):
    result, models = federation.train(
        federation.air(groups=groups), rounds=2, script={"1@2": "lose-state"}
    )
    assert_close(models[1], mean_step(models[0], 1, range(4)))
    assert_close(models[2], mean_step(models[1], 2, [0, 2, 3]))
    assert result.train_metrics_clientapp[1]["aircomp-channel-uses"] == min(groups, 4) * 3 * 307


def test_aircomp_equals_a_flower_run_with_fading_and_error_feedback(federation):
    settings = {"code": "balanced", "snr_db": 18, "groups": 2, "channel": "rayleigh:threshold=0.7"}
    settings |= {"error_feedback": True, "diagnostics": True, "bound": "previous"}
    result, models = federation.train(federation.air(**settings), record(w=np.zeros(90)), 6)
    air = AirComp(**settings)
    for number, (before, after) in enumerate(itertools.pairwise(models), 1):
        updates = [change(client, number, "w", before["w"]) for client in range(4)]
        got = air.aggregate(updates, weights := list(map(weight_of, range(4))))
        np.testing.assert_allclose(before["w"] + got.mean, after["w"], atol=1e-6)
        theirs = result.train_metrics_clientapp[number]
        assert got.metrics == pytest.approx({key: theirs[key] for key in got.metrics}, rel=1e-4)
        error = np.mean((got.mean - np.average(updates, 0, weights)) ** 2)
        assert got.metrics["aircomp-total-mse"] == pytest.approx(error, rel=1e-5)


@pytest.mark.parametrize("code", ["analog", "none"])
def test_groups_are_dealt_anew_and_have_noise_of_their_own(code):
    air = AirComp(code=code, groups=3, snr_db=np.inf)
    rounds = [np.array(air.aggregate(np.eye(6)).groups).round(6) for _ in range(2)]
    assert all(
        own.sum(0).tolist() == [0.5] * 6 and own.sum(1).tolist() == [1] * 3 for own in rounds
    )
    assert not np.array_equal(*rounds)
    got = AirComp(code="analog", groups=3, snr_db=0, diagnostics=True).aggregate(
        np.ones((3, size := 9000))
    )
    np.testing.assert_allclose(np.cov(got.groups), np.eye(3), atol=SIGMAS * (2 / size) ** 0.5)
    assert got.metrics["aircomp-mse"] == pytest.approx(1 / 3, rel=SIGMAS * (2 / size) ** 0.5)


def test_attackers():
    def updates(attack):
        task = Task(App().defaults | {"attack": attack})
        first = task.initial_arrays()
        each = task.train_all(first, {"server-round": 1}, list(range(10)))
        return np.array([(own["1.weight"] - views(first)["1.weight"]).ravel() for own, _ in each])

    honest, flipped, noisy, lying = map(
        updates, ("none", "flip:scale=3", "noise:scale=3", "labels")
    )
    bad = (honest != flipped).any(axis=1)
    assert (bad.sum(), *(honest != lying).any(axis=1)) == (2, *bad)
    np.testing.assert_allclose(flipped[bad], -3 * honest[bad], atol=1e-6)
    assert noisy[bad].std(1) == pytest.approx(
        3 * (honest[bad] ** 2).mean(1) ** 0.5, rel=SIGMAS / 8192**0.5
    )


@pytest.mark.slow
def test_a_median_over_groups_withstands_what_one_sum_does_not(tmp_path):
    settings = {"runtime": "inline", "attack": "flip:share=0.1,scale=20", "num_server_rounds": 4}
    assert run(out=tmp_path / "one", **settings).rows[-1]["accuracy"] < 0.3
    settings |= {"strategy": "median", "groups": 5}
    whole = run(out=tmp_path / "whole", **settings)
    assert whole.rows[-1]["accuracy"] > 0.8
    run(out=tmp_path / "cut", **settings | {"num_server_rounds": 2})
    resumed = resume(tmp_path / "cut", None, None, 4)
    assert (model_of(resumed.path), resumed.warnings) == (model_of(whole.path), [])
    with pytest.raises(AirCompError, match="Set groups to"):
        run(strategy="krum")
