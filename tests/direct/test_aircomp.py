import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch

from flower_aircomp import AirComp, AirCompError, over_the_air
from flower_aircomp.channels import make_channel
from tests.apps.scripted.scripted_client import change, weight_of
from tests.federation import FINE, record
from tests.stages import Turns
from tests.support import SIGMAS

EXACT = {"code": "analog", "snr_db": np.inf}
RNG = np.random.default_rng(0)


def draws(*shape):
    return RNG.normal(size=shape).astype(np.float32)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "settings",
    [
        {"bound": "previous", "error_feedback": True, "channel": "rayleigh:threshold=0.5"},
        {"code": "analog", "compression": "topk", "channel": "rician", "error_feedback": True},
        {"bound": 0.5, "compression": "rotate", "error_feedback": True, "code": "nested"},
        {"transceiver": Turns(), "channel": "rayleigh", "code": "analog"},
        {"code": "fsk", "transceiver": "none", "channel": "rayleigh"},
    ],
)
def test_rounds_equal_a_flower_run_also_across_a_state_dict(federation, settings):
    settings = {"code": "balanced", "snr_db": 18, "seed": 2, "diagnostics": True, **settings}
    result, models = federation.train(federation.air(**settings), record(w=np.zeros(90)), 6)
    air, model = AirComp(**settings), models[0]["w"]
    for number in range(1, 7):
        trained = (model + change(client, number, "w", model) for client in range(4))
        got = air.aggregate([own - model for own in trained], list(map(weight_of, range(4))))
        np.testing.assert_array_equal(model := model + got.mean, models[number]["w"])
        theirs = result.train_metrics_clientapp[number]
        assert got.metrics == pytest.approx({key: theirs[key] for key in got.metrics}, rel=1e-5)
        stored, air = pickle.dumps(air.state_dict()), AirComp(**settings)
        air.load_state_dict(pickle.loads(stored))


@pytest.mark.parametrize("code", ["none", "analog"])
def test_weights_by_id(code):
    updates, weights = np.float32([[1], [2], [6]]), {2: 100, 0: 600, 1: 300}
    for given in (updates, dict(enumerate(updates))):
        for send in (AirComp(code=code, snr_db=np.inf).aggregate, None):
            got = send(given, weights) if send else over_the_air(given, weights, **EXACT)
            assert got.mean[0] == pytest.approx(1.8)


def test_a_sampled_client_keeps_its_own_gain_and_carry():
    air = AirComp(
        channel="rayleigh:path-loss-db=20",
        compression="topk:keep=0.5,length=1",
        **EXACT,
        transceiver="weakest",
    )
    air.aggregate({3: np.float32([4, 1]), 8: np.float32([2, 7])})
    got = air.aggregate({8: np.float32([0, 0])})
    assert got.mean == pytest.approx([1, 0], abs=1e-3)  # with the share that it had
    gain = make_channel("rayleigh:path-loss-db=20").link(0, 2, 8).gain
    assert got.clients[["client", "heard"]].values.tolist() == [[8, True]]
    assert got.clients["gain-db"][0] == pytest.approx(20 * np.log10(abs(gain)))


class Viewable:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


def test_nested_frozen_and_foreign_tensors():
    def update(value):
        layer = {"kernel": Viewable(np.full(3, value)), "bias": torch.full([2], value)}
        return {"params": {"dense": layer, "frozen": None}, "more": (np.float32([value]), None)}

    mean = AirComp(**EXACT).aggregate([update(1.0), update(3.0)]).mean
    assert (mean["params"]["frozen"], mean["more"][1]) == (None, None)
    assert mean["more"][0] == pytest.approx([2])
    assert mean["params"]["dense"]["kernel"] == pytest.approx([2, 2, 2])
    assert torch.allclose(mean["params"]["dense"]["bias"], torch.full([2], 2.0))


@pytest.mark.filterwarnings("ignore")
def test_a_tensor_that_cannot_be_taken_is_named():
    eye = torch.eye(2)
    for odd in (scipy.sparse.csr_array(np.eye(2)), eye.to_sparse_csr(), eye.to(torch.float8_e5m2)):
        with pytest.raises(AirCompError, match="Tensor 'w' of update 0"):
            AirComp().aggregate([{"w": odd}])


def said(play):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        play()
    return [str(one.message) for one in caught]


def tied():
    return {"a": (shared := draws(99)), "b": shared, "c": draws(99)}


@pytest.mark.parametrize(
    ("update", "settings", "words"),
    [
        (lambda: {"w": draws(99)}, {"bypass": "fc*"}, "fits no array"),
        (lambda: {"w": draws(99), "frozen": np.zeros(99)}, {}, "no client changes"),
        (tied, {}, "tied weights"),
        (lambda: {"w": draws(99), "b": draws(9)}, {}, ""),
    ],
)
def test_each_warning_is_given_once(update, settings, words):
    air, settings = AirComp(**settings), settings | {"seed": len(words) + 100}
    for send in (
        lambda own, _: air.aggregate(own),
        lambda own, n: over_the_air(own, round=n, **settings),
    ):
        messages = said(lambda send=send: [send([update(), update()], n) for n in (1, 2, 3)])
        assert [words in message for message in messages] == [True] * bool(words)


@pytest.mark.parametrize("whole", [True, False])
def test_whole_models_are_noticed(whole):
    def loop():
        air, model = AirComp(compression="random:keep=0.3"), draws(5000)
        for _ in range(4):
            got = air.aggregate([model * whole + 0.3 * draws(5000) for _ in range(3)])
            model = got.mean + model * (not whole)

    assert ["whole models" in message for message in said(loop)] == [True] * whole


def test_gradients_that_change_slowly_are_not_taken_for_models():
    air, gradient = AirComp(), draws(5000)
    assert not said(lambda: [air.aggregate(gradient + 0.01 * draws(3, 5000)) for _ in range(4)])


def test_the_same_round_on_other_updates_is_noticed():
    same = draws(2, 9)
    assert not said(lambda: [over_the_air(same, seed=71) for _ in range(3)])
    (message,) = said(lambda: [over_the_air(draws(2, 9), seed=72) for _ in range(3)])
    assert "same gains and noise" in message


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "settings",
    [
        {"channel": "rayleigh:threshold=1", "error_feedback": True},
        {"channel": "rayleigh:threshold=30"},
        {"compression": "topk", "code": "analog"},
        {"code": "onoff", "transceiver": "none", "bound": 0.5},
    ],
)
def test_the_total_mse_is_against_this_rounds_exact_mean_of_all(settings):
    air = AirComp(diagnostics=True, **settings)
    for _ in range(3):
        updates = [{"w": draws(300), "n": np.int64(4)} for _ in range(5)]
        got = air.aggregate(updates, weights := [1, 5, 0, 2, 9])
        exact = np.average([own["w"] for own in updates], 0, weights)
        assert got.metrics["aircomp-total-mse"] == pytest.approx(
            np.mean((got.mean["w"] - exact) ** 2)
        )
        assert got.metrics["aircomp-mean-power"] == pytest.approx(np.mean(exact**2))
        assert got.clients["energy"].sum() == pytest.approx(got.metrics["aircomp-energy"])
        assert got.clients["heard"].sum() == got.metrics["aircomp-heard"]


def test_with_no_noise_the_total_mse_is_the_quantizers():
    updates = RNG.uniform(-1, 1, (4, size := 40_000))
    metrics = over_the_air(updates, snr_db=np.inf, bound=1, diagnostics=True).metrics
    wanted = (2 / 24) ** 2 / 6 / 4
    assert metrics["aircomp-mse"] == 0
    assert metrics["aircomp-total-mse"] == pytest.approx(wanted, rel=SIGMAS * (2 / size) ** 0.5)


def test_a_round_with_a_fault_has_no_total_mse(federation):
    strategy = federation.air(diagnostics=True, code=FINE)
    result, _ = federation.train(strategy, rounds=2, script={"1@1": "lose-state"})
    first, second = result.train_metrics_clientapp.values()
    assert "aircomp-total-mse" not in first
    assert second["aircomp-total-mse"] < 1e-11 * second["aircomp-mean-power"]


def test_a_table_of_updates_is_refused_with_what_to_give():
    table = pd.DataFrame([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])
    with pytest.raises(AirCompError, match="to_numpy"):
        AirComp().aggregate(table)
    assert AirComp(code="none").aggregate(table.to_numpy()).mean.tolist() == [3, 4]
