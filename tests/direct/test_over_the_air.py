import copy
import runpy
import subprocess
import sys
from collections import OrderedDict

import numpy as np
import pytest
import torch

from flower_aircomp import AirComp, AirCompError, over_the_air
from flower_aircomp.channels.registry import CHANNELS, make_channel
from flower_aircomp.codes.registry import CODES, make_code
from flower_aircomp.direct.one_round import Carry
from tests.apps.scripted.scripted_client import change, weight_of
from tests.federation import FINE, record
from tests.release.pam_code import Pam
from tests.support import ROOT, SIGMAS

MODEL = {
    "w": np.zeros((7, 43), np.float32),
    "count": np.zeros(2, np.int64),
    "b": np.zeros(4),
    "half": np.zeros(5, np.float16),
    "bn.running_var": np.zeros(3, np.float32),
}
WEIGHTS = [weight_of(client) for client in range(4)]


def updates(number=1):
    return [
        {k: change(client, number, k, zeros).astype(zeros.dtype) for k, zeros in MODEL.items()}
        for client in range(4)
    ]


def assert_is_a_flower_round(federation, number, **settings):
    settings["bypass"] = "count"
    strategy = federation.air(**settings)
    asked = strategy.configure_train(number, record(**MODEL), federation.config(), federation)
    arrays, metrics = strategy.aggregate_train(number, federation.send_and_receive(asked))
    strategy.close()
    nothing = AirComp(**settings).state_dict()
    got = over_the_air(updates(number), WEIGHTS, round=number, carry=Carry(nothing, 0), **settings)
    assert list(got.mean) == list(MODEL)
    for name, values in got.mean.items():
        wanted = MODEL[name] if arrays is None else arrays[name].numpy()
        assert (values.dtype, values.tobytes()) == (wanted.dtype, wanted.tobytes()), name
    ours = {key: value for key, value in metrics.items() if key.startswith("aircomp-")}
    assert got.metrics == pytest.approx(ours, rel=1e-6)  # the emulator tells powers in float32
    return got


@pytest.mark.parametrize(
    "channel",
    [*(name for name in CHANNELS if name != "file"), "rayleigh:csi-error=0.01,power=average"],
)
@pytest.mark.parametrize("code", [*CODES, "analog:power=average"])
def test_the_mean_is_that_of_a_flower_round_bit_for_bit(federation, code, channel):
    settings = {"code": code, "channel": channel, "snr_db": 14, "seed": 3, "diagnostics": True}
    got = assert_is_a_flower_round(federation, 2, **settings)
    assert ("aircomp-mse" in got.metrics) == make_code(code).coherent


def test_so_it_is_with_a_bound_with_silent_clients_and_with_nobody(federation):
    def metrics(threshold):
        fixed = {"code": "nested", "snr_db": 25, "channel": "rayleigh", "bound": 0.4}
        radios = f"inversion:threshold={threshold}"
        return assert_is_a_flower_round(federation, 1, transceiver=radios, **fixed).metrics

    some, nobody = metrics(0.7), metrics(50)
    assert 0 < some["aircomp-silenced"] < 4
    assert some["aircomp-clipped"] > 0.5
    assert (nobody["aircomp-heard"], nobody["aircomp-skipped"]) == (0, 1)


def test_analog_has_the_noise_of_the_formula():
    rows = np.random.default_rng(0).uniform(-1, 1, (5, 1_200_000))  # several frames
    error = over_the_air(rows, code="analog", snr_db=10).mean - rows.mean(axis=0)
    wanted = 0.1 * (np.abs(rows).max() / 5) ** 2
    assert (error**2).mean() == pytest.approx(wanted, rel=SIGMAS * (2 / error.size) ** 0.5)


def test_a_weight_of_0_keeps_the_other_clients_numbers():
    rows, channel = np.eye(6), make_channel("rayleigh")
    got = over_the_air(rows, [0, 1, 1, 1, 1, 1], channel="rayleigh:threshold=0.6", snr_db=np.inf)
    heard = [c > 0 and abs(channel.link(0, 1, c).gain) ** 2 >= 0.6 for c in range(6)]
    assert (got.mean > 0).tolist() == heard
    assert not over_the_air(rows, [0] * 6).mean.any()


@pytest.mark.parametrize(
    "shape",
    [
        lambda own: own["w"],
        lambda own: np.asfortranarray(own["w"]),
        lambda own: [own["w"], own["count"], own["b"][0]],
        lambda own: (own["b"], own["half"]),
        lambda own: {7: own["b"], "w": own["w"]},
        lambda own: torch.tensor(own["w"], requires_grad=True),
        lambda own: OrderedDict((k, torch.tensor(v)) for k, v in own.items()),
        lambda own: [torch.tensor(own["w"]).bfloat16(), own["b"]],
    ],
)
def test_the_mean_has_the_structure_types_and_dtypes_of_an_update(shape):
    def leaves(update):
        many = update.values() if isinstance(update, dict) else update
        return list(many) if isinstance(update, dict | list | tuple) else [update]

    def plain(leaf):
        return leaf.detach().double().numpy() if torch.is_tensor(leaf) else np.float64(leaf)

    given = [shape(own) for own in updates()]
    before = copy.deepcopy(given)
    integers = "count,1" if len(given[0]) == 3 else "count"
    mean = over_the_air(
        iter(given), torch.tensor(WEIGHTS), code=FINE, snr_db=np.inf, bypass=integers
    ).mean
    assert type(mean) is type(given[0])
    assert not isinstance(mean, dict) or list(mean) == list(given[0])
    for got, *each in zip(leaves(mean), *map(leaves, given), strict=True):
        assert (type(got), got.dtype, got.shape) == (type(each[0]), each[0].dtype, each[0].shape)
        wanted = np.average(list(map(plain, each)), 0, WEIGHTS)
        wanted = np.rint(wanted) if "int" in str(got.dtype) else wanted
        np.testing.assert_allclose(
            plain(got), wanted, atol=4e-3 if "16" in str(got.dtype) else 1e-6
        )
    for own, earlier in zip(given, before, strict=True):
        assert all(map(np.array_equal, map(plain, leaves(own)), map(plain, leaves(earlier))))


@pytest.mark.parametrize("as_list", [False, True])
def test_batchnorms_statistics_bypass_the_channel(as_list):
    layers = torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.BatchNorm1d(4))
    state = {name: tensor + 1 for name, tensor in layers.state_dict().items()}
    got = over_the_air([list(state.values()) if as_list else state] * 2, code="analog", snr_db=0)
    mean = got.mean if as_list else got.mean.values()
    assert list(map(torch.equal, mean, state.values())) == [False] * 4 + [True] * 3
    assert got.metrics["aircomp-channel-uses"] == 12 + 3 * 4


def test_a_code_needs_no_packaging():
    got = over_the_air(np.float32([[1, -1], [0, -1]]), code=Pam(levels=3), snr_db=40)
    assert got.mean.tolist() == [0.5, -1]


ONE = {"w": np.ones(3), "running_var": np.ones(2)}


@pytest.mark.parametrize(
    ("given", "options", "cause"),
    [
        ([], {}, "no updates"),
        (ONE, {}, "an update for each client"),
        ([ONE, {**ONE, "w": np.ones(4)}], {}, r"'w' of update 1 has shape \(4,\)"),
        ([ONE, {"w": np.ones(3)}], {}, "'running_var' is in only one of update 0 and update 1"),
        ([ONE, {**ONE, "w": np.ones(3, int)}], {}, "'w' of update 1 is int64"),
        ([ONE, ONE, {**ONE, "w": np.full(3, np.nan)}], {}, "'w' of update 2 holds NaN"),
        ([{**ONE, "running_var": np.full(2, np.inf)}], {}, "'running_var' of update 0 holds NaN"),
        ([[0.1, 0.2]], {}, "'0' of update 0 is of type float"),
        ([ONE, ONE], {"weights": [1, -2]}, "weight of update 1 is -2"),
        ([ONE, ONE], {"weights": [1, np.nan]}, "weight of update 1 is nan"),
        ([ONE, ONE], {"weights": [1]}, "1 weights for 2 updates"),
        ([ONE], {"bound": "previous"}, "round before"),
        ([ONE], {"code": "balnced"}, "Did you mean 'balanced'"),
        (
            [ONE],
            {"channel": "rayleigh:power=peak", "transceiver": "inversion:power=average"},
            "once",
        ),
    ],
)
def test_bad_input_is_named(given, options, cause):
    with pytest.raises(AirCompError, match=cause):
        over_the_air(given, **options)


def test_it_needs_no_flower_grpc_torch_or_process():
    script = """
import sys, numpy, psutil
from flower_aircomp import over_the_air
over_the_air(numpy.ones((2, 9)), channel="rayleigh")
print({"flwr", "grpc", "torch"} & set(sys.modules), psutil.Process().children())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set() []\n"


@pytest.mark.slow
def test_the_example_loop_learns(capsys):
    runpy.run_path(str(ROOT / "examples/own_loop.py"))
    assert float(capsys.readouterr().out.split()[-1]) > 0.9
