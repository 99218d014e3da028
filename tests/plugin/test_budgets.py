"""Budgets end a run, whoever's loop plays it, and its last model is evaluated."""

import math

import numpy as np
import pytest
from flwr.app import MetricRecord
from flwr.server import LegacyContext, ServerAppComponents, ServerConfig
from flwr.server import strategy as legacy
from flwr.server.workflow import DefaultWorkflow
from flwr.serverapp.strategy import FedAvg

from flower_aircomp import (
    AirComp,
    AirCompError,
    AirCompServerApp,
    AirCompWorkflow,
    load,
    recorded,
    run,
)
from flower_aircomp.config.budget import Budget
from tests.federation import bytes_of, fedavg, record
from tests.plugin.test_legacy import context, stock  # noqa: F401
from tests.support import aircomp, model_of, rounds_of, untimed

pytestmark = pytest.mark.usefixtures("without_report")
INLINE = {"runtime": "inline", "code": "analog"}
A_ROUND = 4810


def test_a_run_within_a_budget_is_the_run_of_so_many_rounds(tmp_path):
    short = run(num_server_rounds=3, evaluate_every=9, out=tmp_path / "short", **INLINE)
    cut = run(max_channel_uses=3.3 * A_ROUND, evaluate_every=9, out=tmp_path / "cut", **INLINE)
    assert (cut.finished, cut.warnings) == (True, [])
    assert (model_of(cut.path), untimed(cut.path)) == (model_of(short.path), untimed(short.path))
    aircomp("run", "--resume", cut.path, "--rounds", 30)
    assert (model_of(cut.path), untimed(cut.path)) == (model_of(short.path), untimed(short.path))


def test_the_round_that_spends_the_energy_is_the_last(numpy_app, tmp_path):
    whole = run(numpy_app, out=tmp_path / "whole", **INLINE).rounds
    limit = whole["aircomp-energy"][:3].sum() + 1e-6
    cut = run(numpy_app, max_energy=limit, out=tmp_path / "cut", **INLINE).rounds
    assert cut["accuracy"].equals(whole["accuracy"][:4])


def test_a_resumed_run_counts_what_it_has_spent(tmp_path):
    first = run(max_channel_uses=5 * A_ROUND, num_server_rounds=2, out=tmp_path, **INLINE)
    assert "60% of its budget left" in first.warnings[0]
    aircomp("run", "--resume", tmp_path, "--rounds", 9)
    assert (len(rounds_of(tmp_path)), load(tmp_path).warnings) == (5, [])


@pytest.mark.parametrize("key", ["max_channel_uses", "max_energy"])
def test_a_budget_for_less_than_a_round_is_refused(key, tmp_path):
    with pytest.raises(AirCompError, match="too small for one round"):
        run(out=tmp_path, **{key: 10}, **INLINE)


def test_a_round_that_is_dearer_than_expected_is_not_counted():
    budget = Budget(max_uses=25)
    paid = [budget.pay(n, {"aircomp-channel-uses": uses}) for n, uses in enumerate([10, 16], 1)]
    assert (paid, budget.uses, budget.has_ended_before(3)) == ([True, False], 10, True)


class OwnLoop(FedAvg):
    def start(self, grid, initial_arrays, num_rounds, **keywords):
        return super().start(grid, initial_arrays, num_rounds, **keywords)


@pytest.mark.parametrize("kind", [FedAvg, OwnLoop])
@pytest.mark.parametrize("is_recorded", [False, True])
def test_an_app_that_evaluates_only_its_final_round(federation, kind, is_recorded, tmp_path):
    def evaluate(number, arrays):
        return MetricRecord({"loss": float(arrays["w"].numpy().sum())}) if number == 9 else None

    model = record(w=np.zeros(100))
    expected = federation.train(federation.air(code="analog"), model, 2)[0].arrays
    strategy = federation.air(fedavg(kind), code="analog", max_channel_uses=250)
    if is_recorded:
        strategy = recorded(strategy, context(**{"run-folder": str(tmp_path)}))
    result = strategy.start(
        federation, model, 9, train_config=federation.config(), evaluate_fn=evaluate
    )
    assert bytes_of(result.arrays) == bytes_of(expected)
    loss = evaluate(9, expected)["loss"]
    assert [one["loss"] for one in result.evaluate_metrics_serverapp.values()] == [loss]
    if is_recorded:
        assert [row.get("loss") for row in rounds_of(tmp_path)] == [None, loss]


@pytest.mark.parametrize("entry", ["app", "workflow"])
def test_the_legacy_api(stock, entry, tmp_path):  # noqa: F811
    def played(rounds, folder, **settings):
        def evaluate(number, arrays, _):
            return (float(np.abs(arrays[0]).sum()), {}) if number == rounds else None

        strategy = legacy.FedAvg(evaluate_fn=evaluate, fraction_evaluate=0)
        config = ServerConfig(rounds)
        own = context(**{"run-folder": str(folder)})
        settings |= {"code": "analog", "emulator": stock.emulator.address}
        if entry == "app":
            parts = ServerAppComponents(strategy=strategy, config=config)
            AirCompServerApp(server_fn=lambda _: parts, **settings)(stock, own)
        else:
            workflow = DefaultWorkflow(fit_workflow=AirCompWorkflow(**settings))
            workflow(stock, LegacyContext(own, config, strategy))
        return untimed(folder)

    short = played(2, tmp_path / "short")
    uses = 2.5 * short[0]["aircomp-channel-uses"]
    assert played(7, tmp_path / "cut", max_channel_uses=uses) == short
    assert short[-1]["loss"] > 0


@pytest.mark.parametrize(
    ("settings", "numbers"),
    [
        ({}, 3),
        ({"normalize": "model"}, 1),
        ({"bound": 1}, 0),
        ({"code": "onebit"}, 0),
        ({"code": "analog", "transceiver": "weakest:weighted=true"}, 4),
    ],
)
def test_side_information_is_charged_at_the_sum_capacity(settings, numbers):
    updates = [[np.ones(10)] * 3] * 5

    def metrics(**more):
        return AirComp(snr_db=0, seed=0, **settings, **more).aggregate(updates).metrics

    free, charged = metrics(), metrics(charge_side_information=True)
    assert free["aircomp-side-bits"] == charged["aircomp-side-bits"] == 5 * 32 * numbers
    extra = charged["aircomp-channel-uses"] - free["aircomp-channel-uses"]
    assert extra == math.ceil(5 * 32 * numbers / (math.log2(1 + 5) / 2))
