import os
import pickle

import numpy as np
import psutil
import pytest
from flwr.serverapp import strategy as flower

from flower_aircomp import AirCompError, AirCompStrategy
from flower_aircomp.codes import make_code
from flower_aircomp.codes.builtin.balanced import Balanced
from flower_aircomp.codes.registry import CODES
from flower_aircomp.runtimes import packing
from flower_aircomp.uplink import layout
from flower_aircomp.uplink.receiver import reception
from tests.apps.scripted.scripted_client import change
from tests.federation import (
    Federation,
    assert_close,
    bytes_of,
    fedavg,
    mean_step,
    numpy_of,
    plain_model,
    record,
)
from tests.support import SIGMAS, assert_all_end

EVERYONE = range(4)
STRATEGIES = {
    "fedavg": lambda **more: fedavg(**more),
    "fedavgm": lambda **more: fedavg(
        flower.FedAvgM, server_momentum=0.8, server_learning_rate=0.7, **more
    ),
    "fedadam": lambda **more: fedavg(flower.FedAdam, **more),
    "fedyogi": lambda **more: fedavg(flower.FedYogi, **more),
    "fedadagrad": lambda **more: fedavg(flower.FedAdagrad, **more),
    "fedprox": lambda **more: fedavg(flower.FedProx, proximal_mu=0.1, **more),
}


def odd_model():
    rng = np.random.default_rng(0)
    return record(
        w=rng.normal(size=(7, 5)).astype(np.float32),
        count=np.int64([5, 100]),
        scalar=np.float32(2),
        empty=np.zeros((0, 3), np.float32),
        half=rng.normal(size=9).astype(np.float16),
        frozen=rng.normal(size=11).astype(np.float32),
        flag=np.array([True, False]),
        double=1e6 + rng.normal(size=4),
        **{"bn.running_var": np.ones(3, np.float32)},
    )


@pytest.mark.parametrize("name", STRATEGIES)
def test_with_the_noise_off_it_is_flower(federation, name):
    stock, _ = federation.train(STRATEGIES[name](), rounds=4)
    air, _ = federation.train(federation.air(STRATEGIES[name]()), rounds=4)
    # The adaptive strategies divide by as little as tau = 1e-3, after a step size of 0.1.
    assert_close(numpy_of(air.arrays), numpy_of(stock.arrays), atol=2e-5)
    for key, value in stock.train_metrics_clientapp[4].items():
        assert air.train_metrics_clientapp[4][key] == pytest.approx(value)


@pytest.mark.parametrize("name", STRATEGIES)
def test_names_order_shapes_and_dtypes_survive(federation, name):
    model = odd_model()
    result, _ = federation.train(
        federation.air(STRATEGIES[name](), bypass="count"), odd_model(), rounds=2
    )
    assert [(k, a.shape, a.dtype) for k, a in result.arrays.items()] == [
        (k, a.shape, a.dtype) for k, a in model.items()
    ]
    assert all(result.arrays[key].data == model[key].data for key in ("frozen", "flag"))


def test_odd_tensors_get_the_weighted_mean(federation):
    result, (before, after) = federation.train(
        federation.air(bypass="count"), odd_model(), script={1: "fortran-reversed"}
    )
    wanted = mean_step(before, 1, EVERYONE)
    assert np.array_equal(after.pop("count"), np.rint(wanted.pop("count")))
    np.testing.assert_allclose(after.pop("half"), wanted.pop("half"), atol=2e-3)
    assert_close(after, wanted)
    metrics = result.train_metrics_clientapp[1]
    assert metrics["aircomp-channel-uses"] == 3 * (35 + 1 + 9 + 11 + 4)
    bypassed = sum(len(odd_model()[key].data) for key in ("count", "flag", "bn.running_var"))
    assert metrics["aircomp-bypass-bytes"] == 4 * bypassed


def test_noise_spares_frozen_and_bypassed_tensors(federation):
    strategy = federation.air(code="balanced", snr_db=0, bypass=["count", "doub*"])
    _, (before, after) = federation.train(strategy, odd_model())
    wanted = mean_step(before, 1, EVERYONE)
    spared = ("frozen", "bn.running_var", "double")
    assert_close({key: after[key] for key in spared}, {key: wanted[key] for key in spared})
    assert np.abs(after["w"] - wanted["w"]).max() > 0.1


@pytest.mark.parametrize(
    "model",
    [
        record(flag=np.int64([2**62 + 1, -(2**63), 2**63 - 1])),
        record(frozen=np.float32([-np.inf, 0, 1e-3])),
    ],
)
def test_a_model_that_bypasses_whole_keeps_its_extremes(federation, model):
    result, _ = federation.train(federation.air(bypass="frozen"), model)
    assert bytes_of(result.arrays) == bytes_of(model)


@pytest.mark.parametrize("code", ["balanced:levels=2", "nested:levels=3"])
def test_the_estimate_is_unbiased(federation, code):
    """Lemma 1. Over many seeds, each value's mean error is within its sampling error."""
    seeds, errors = 60, []
    for seed in range(seeds):
        _, (before, after) = federation.train(federation.air(code=code, seed=seed))
        errors.append(after["w"] - mean_step(before, 1, EVERYONE)["w"])
    scores = np.mean(errors, axis=0) / np.std(errors, axis=0, ddof=1) * seeds**0.5
    assert np.std(errors) > 0.05
    assert abs(scores.mean()) < SIGMAS / scores.size**0.5
    assert (scores**2).mean() < 59 / 57 + SIGMAS * (2.3 / scores.size) ** 0.5


@pytest.mark.parametrize("name", CODES)
def test_only_the_sum_arrives_within_the_power_limit(federation, name):
    size = 200_000
    strategy = federation.air(code=name, snr_db=25, diagnostics=True)
    result, _ = federation.train(strategy, record(w=np.zeros(size, np.float32)))
    replies = [reply for _, replies in federation.exchanges for reply in replies]
    assert len(replies) == 8
    assert max(len(pickle.dumps(packing.pack(reply, ""))) for reply in replies) < 1500 < size / 8
    metrics, code = result.train_metrics_clientapp[1], make_code(name)
    assert metrics["aircomp-channel-uses"] == code.uses(size) * (4 if name == "orthogonal" else 1)
    assert metrics["aircomp-clipped"] == 0
    assert ("aircomp-error-rate" in metrics) == (code.exact and code.coherent)
    if code.peak_limited:
        assert 0.999 < metrics["aircomp-peak-power"] <= 1
    else:
        assert metrics["aircomp-power"] == pytest.approx(1, abs=SIGMAS / size**0.5)


def test_analog_at_the_average_limit_uses_all_of_it(federation):
    result, (before, after) = federation.train(federation.air(code="analog:power=average"))
    assert_close(after, mean_step(before, 1, EVERYONE))
    assert result.train_metrics_clientapp[1]["aircomp-power"] == pytest.approx(1, abs=1e-6)


def test_onebit_is_a_majority_vote(federation):
    _, (before, after) = federation.train(federation.air(code="onebit:step=0.25"))
    votes = sum(np.sign(change(client, 1, "w", before["w"])) for client in EVERYONE)
    np.testing.assert_allclose(after["w"] - before["w"], 0.25 * np.sign(votes), atol=1e-12)


def test_clients_are_processes_of_their_own_without_torch(federation, emulator):
    federation.train(federation.air())
    about = [reply.content["about"] for reply in federation.ask()]
    assert len({os.getpid(), emulator.process.pid, *(one["pid"] for one in about)}) == 6
    assert not any(one["torch"] for one in about)


@pytest.mark.parametrize("channel", ["awgn", "rayleigh:csi-error=0.01"])
@pytest.mark.parametrize("code", CODES)
def test_a_seed_fixes_the_model(federation, monkeypatch, code, channel):
    snr_db = -3 if code == "vq" else 12  # it rounds without chance, so only its errors show a seed

    def train(script=None, seed=1, **more):
        strategy = federation.air(code=code, channel=channel, snr_db=snr_db, seed=seed, **more)
        return bytes_of(federation.train(strategy, plain_model(1501), 1, script)[0].arrays)

    first = train({0: "slow"})
    assert train(seed=2) != first
    monkeypatch.setattr(layout, "FRAME_SAMPLES", 500)
    monkeypatch.setattr(reception, "DECODING_THREADS", 3)
    assert train({3: "slow", 1: "small-frames"}, diagnostics=True) == first


def test_diagnostics_measure_the_channel_alone(federation):
    def train(snr_db):
        strategy = federation.air(code="balanced", snr_db=snr_db, diagnostics=True)
        result, models = federation.train(strategy, record(w=np.zeros(5000)))
        return result.train_metrics_clientapp[1], models[1]["w"]

    (metrics, noisy), (quiet_metrics, quiet) = train(15), train(np.inf)
    assert metrics["aircomp-mse"] == pytest.approx(((noisy - quiet) ** 2).mean())
    assert metrics["aircomp-error-rate"] == (noisy != quiet).mean() > 0.2
    assert quiet_metrics["aircomp-mse"] == quiet_metrics["aircomp-error-rate"] == 0


def test_metrics_and_evaluation_are_the_inner_strategys(federation):
    calls = []

    def top_score(contents, key):
        calls.append([content["metrics"][key] for content in contents])
        return flower.fedavg.MetricRecord({"top": max(c["metrics"]["score"] for c in contents)})

    stock, _ = federation.train(fedavg(fraction_evaluate=1.0))
    inner = fedavg(fraction_evaluate=1.0, train_metrics_aggr_fn=top_score)
    air, _ = federation.train(federation.air(inner))
    assert (air.train_metrics_clientapp[1]["top"], calls) == (3, [[3, 10, 1, 40]])
    evaluated = dict(stock.evaluate_metrics_clientapp[1])
    assert dict(air.evaluate_metrics_clientapp[1]) == pytest.approx(evaluated)


def test_it_works_inside_flowers_client_side_clipping(federation):
    def clipped(strategy):
        wrapper = flower.DifferentialPrivacyClientSideFixedClipping(strategy, 0.0, 2.0, 4)
        return federation.train(wrapper)[1]

    (before, stock), (_, air) = clipped(fedavg()), clipped(federation.air())
    assert np.linalg.norm(stock["w"] - before["w"]) < 2
    assert_close(air, stock)


@pytest.mark.parametrize(
    "inner",
    [
        flower.FedMedian(),
        flower.Krum(),
        flower.MultiKrum(),
        flower.Bulyan(),
        flower.FedTrimmedAvg(),
        flower.QFedAvg(client_learning_rate=0.1),
        flower.DifferentialPrivacyServerSideFixedClipping(flower.FedAvg(), 1, 1, 2),
    ],
)
def test_a_strategy_that_needs_individual_updates_is_refused(inner):
    with pytest.raises(ValueError, match="individual updates"):
        AirCompStrategy(inner)


def test_the_run_config_and_code_objects():
    inner = fedavg()
    assert AirCompStrategy.from_run_config({"code": "None", "other": 1}, inner) is inner
    configured = AirCompStrategy.from_run_config({"code": "balanced:base=3", "snr-db": 9}, inner)
    assert (
        configured.aircomp.settings
        == AirCompStrategy(inner, code=Balanced(base=3), snr_db=9).aircomp.settings
    )

    class Unregistered(Balanced):
        pass

    with pytest.raises(ValueError, match="name of its own"):
        AirCompStrategy(inner, code=Unregistered())
    with pytest.raises(ValueError, match="min-heard"):
        AirCompStrategy(inner, min_herd=2)


def test_a_client_without_the_mod_is_told_what_to_add(federation):
    with pytest.raises(AirCompError, match=r"ClientApp\(mods=\[aircomp_mod\]\)"):
        federation.train(federation.air(), script={2: "no-mod"})


def test_one_client_and_an_emulator_of_its_own(tmp_path):
    with Federation(1, tmp_path, code="balanced") as alone:
        alone.train(fedavg(min_available_nodes=1))
        assert "AirCompStrategy(FedAvg())" in alone.exchanges[0][1][0].error.reason

        others, own = set(psutil.Process().children(recursive=True)), set()
        _, (before, after) = alone.train(
            alone.air(fedavg(min_available_nodes=1)),
            after_round=lambda _: own.update(set(psutil.Process().children(True)) - others),
        )
        assert_close(after, mean_step(before, 1, [0]))
        assert_all_end(own)
