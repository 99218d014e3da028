"""The rules that hold for every round, and the table of what cannot be combined."""

import string

import numpy as np
import pytest
import torch

from flower_aircomp import AirComp, AirCompError, over_the_air, run, sweep
from flower_aircomp.config.combinations import REFUSALS
from tests.federation import record
from tests.support import SIGMAS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PRIVATE = {"code": "analog:power=average", "privacy": "gaussian", "snr_db": -20}


def test_a_second_start_goes_on_from_the_privacy_that_was_spent(federation):
    def start():
        result, models = federation.train(strategy, record(w=np.zeros(100)), 1)
        return result.train_metrics_clientapp[1]["aircomp-epsilon"], models[1]["w"]

    strategy = federation.air(**PRIVATE)
    (first, model), (second, other_model) = start(), start()
    # Each round has the multiplier 1, and these solve the equation for delta with mu^2 = 1 and 2.
    assert [first, second] == pytest.approx([4.3772, 6.5730], 1e-4)
    assert abs(np.corrcoef(model, other_model)[0, 1]) < SIGMAS / np.sqrt(model.size)


def test_a_client_that_weigh_leaves_out_keeps_its_carry_and_drops_its_update(federation):
    def model(**more):
        strategy = federation.air(compression="topk", error_feedback=True, **more.pop("air", {}))
        return federation.train(strategy, record(w=np.zeros(100)), 3, **more)[1][3]["w"]

    def weigh(metrics):
        return 0 if metrics["num-examples"] == 77 else metrics["num-examples"]

    absent = model(script={"1@2": "raise"})
    np.testing.assert_array_equal(model(script={"1@2": "weight=0"}), absent)
    np.testing.assert_array_equal(model(script={"1@2": "weight=77"}, air={"weigh": weigh}), absent)
    assert not np.array_equal(model(), absent)


@pytest.mark.parametrize("code", ["none", "balanced"])
@pytest.mark.parametrize("nobody", [({},), ([],), ({0: None}, {0: 0})], ids=str)
def test_a_round_of_nobody_is_skipped_and_costs_nothing(code, nobody):
    update = {"w": torch.ones(2, 3), "more": [np.ones(4, np.float32), None]}
    undefined = update | {"w": torch.full((2, 3), torch.nan)}
    nobody = ({0: undefined}, {0: 0}) if nobody[0] else nobody
    air = AirComp(code=code, cell="disc")
    first = air.aggregate([update])
    restored = AirComp(code=code, cell="disc")
    restored.load_state_dict(air.state_dict())
    for one in (restored, air):
        got = one.aggregate(*nobody)
        assert got.metrics.keys() == first.metrics.keys()
        costs = ("channel-uses", "energy", "joules", "air-seconds", "heard")
        assert not any(got.metrics.get(f"aircomp-{cost}") for cost in costs)
        assert (got.metrics["aircomp-skipped"], one.round) == (1, 2)
        assert np.array_equal(got.mean["w"], np.zeros((2, 3)))
        assert (got.mean["more"][0].dtype, got.mean["more"][1]) == (np.float32, None)
    assert isinstance(got.mean["w"], torch.Tensor)


def test_a_first_round_needs_an_update():
    with pytest.raises(AirCompError, match="no updates, and no earlier ones"):
        AirComp().aggregate({})


def draws(**settings):
    return sweep(**{"codes": "analog", "draws": 10, **settings})


DIFFERENCES = {"difference_coding": True}
EXAMPLES = [
    (AirComp, {"transceiver": "optimal"}),
    (AirComp, {"transceiver": "weakest:weighted=true"}),
    (AirComp, {"transceiver": "mmse:integers=true", "code": "analog"}),
    (AirComp, {"transceiver": "mmse:integers=true", "error_feedback": True}),
    (AirComp, {"transceiver": "none", "channel": "rayleigh"}),
    (AirComp, PRIVATE | {"code": "balanced"}),
    (AirComp, PRIVATE | {"code": "analog"}),
    (AirComp, PRIVATE | {"channel": "rayleigh:antennas=2"}),
    (AirComp, PRIVATE | {"channel": "rayleigh:csi-error=0.1"}),
    (AirComp, PRIVATE | {"transceiver": "lyapunov"}),
    (AirComp, PRIVATE | {"transceiver": "optimal"}),
    (AirComp, PRIVATE | {"privacy": "gaussian:multiplier=1", "snr_db": np.inf}),
    (AirComp, PRIVATE | {"privacy": "gaussian:epsilon=1,rounds=2", "impairments": "amplifier"}),
    (run, PRIVATE | {"max_energy": 1}),
    (AirComp, PRIVATE | {"privacy": "gaussian:client-noise=1", "bound": 1}),
    (AirComp, {"impairments": "adc", "channel": "rayleigh:antennas=2"}),
    (AirComp, {"cell": "layout", "channel": "rayleigh:surface=4,surface-db=-3"}),
    (AirComp, {"code": "vq:learn=true", "groups": 2}),
    (AirComp, DIFFERENCES | {"error_feedback": True}),
    (AirComp, DIFFERENCES | PRIVATE),
    (AirComp, DIFFERENCES | {"groups": 2}),
    (AirComp, DIFFERENCES | {"code": "onebit"}),
    (AirComp, DIFFERENCES | {"compression": "topk"}),
    (AirComp, DIFFERENCES | {"code": "analog", "transceiver": "optimal"}),
    (AirComp, {"code": "analog:clip=1", "bound": 1}),
    (run, {"min_heard": 11}),
    (run, {"strategy": "median"}),
    (run, {"runtime": "inline", "emulator": "127.0.0.1:1"}),
    (lambda **settings: over_the_air([np.ones(2)], **settings), {"bound": "previous"}),
    (lambda **settings: over_the_air([np.ones(2)], **settings), {"impairments": "downlink"}),
    (draws, {"impairments": "jammer"}),
    (draws, {"codes": "balanced"}),
    (draws, {"compression": "rotate"}),
    (draws, {"channel": "rayleigh:correlation=0.5"}),
]


def test_each_row_of_the_table_refuses_its_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for row, (entry, settings) in zip(REFUSALS, EXAMPLES, strict=True):
        with pytest.raises(AirCompError) as refusal:
            entry(**settings)
        texts = [text for text, *_ in string.Formatter().parse(row.message)]
        assert all(text in str(refusal.value) for text in texts), row.message
