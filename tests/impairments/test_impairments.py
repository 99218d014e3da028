"""Each impairment against its formula, through whole rounds."""

import math
import warnings

import numpy as np
import pytest

from flower_aircomp import AirComp, AirCompError, compare, load, over_the_air, sweep
from flower_aircomp.base.lists import split_values
from flower_aircomp.impairments import Impairment, check_impairment, make_impairment
from flower_aircomp.impairments.chain import Chain
from flower_aircomp.impairments.registry import IMPAIRMENTS
from flower_aircomp.uplink import layout
from tests.apps.scripted.scripted_client import change, weight_of
from tests.federation import record
from tests.support import ROOT, SIGMAS

SIZE = 2**17
CLOSE = SIGMAS * math.sqrt(2 / SIZE)
"""For the relative error of a mean square of Gaussian values."""
GAUSSIAN = np.random.default_rng(0).normal(size=SIZE).astype(np.float32)
QUIET = {"code": "analog:power=average", "snr_db": math.inf}


@pytest.mark.parametrize("name", IMPAIRMENTS.built_in)
def test_each_keeps_its_contract(name):
    check_impairment(make_impairment(name))


@pytest.mark.parametrize(
    ("back_off", "slope", "distortion"),
    [(0, 0.7162, 0.02595), (3, 0.8496, 0.01391), (6, 0.9377, 0.00418)],
)
def test_the_amplifier_has_rapps_slope_and_distortion(back_off, slope, distortion):
    got = over_the_air([GAUSSIAN], impairments=f"amplifier:back-off-db={back_off}", **QUIET)
    assert got.mean @ GAUSSIAN / (GAUSSIAN @ GAUSSIAN) == pytest.approx(slope, CLOSE / 4)
    assert np.mean((got.mean - slope * GAUSSIAN) ** 2) == pytest.approx(distortion, 4 * CLOSE)
    assert got.metrics["aircomp-power"] == pytest.approx(slope**2 + distortion, CLOSE)


def test_the_offset_has_the_error_of_its_formula():
    air = AirComp(impairments="offset", diagnostics=True, **QUIET)
    errors = [air.aggregate([np.ones(2000)]).metrics["aircomp-total-mse"] for _ in range(300)]
    assert abs(np.mean(errors) - 0.04328) < SIGMAS * np.std(errors) / math.sqrt(300)


@pytest.mark.parametrize(("bits", "mse"), [(1, 0.3634), (2, 0.1188), (3, 0.0374), (4, 0.0115)])
def test_the_converter_has_the_mse_of_the_best_uniform_quantizer(bits, mse):
    got = over_the_air([GAUSSIAN], impairments=f"adc:bits={bits}", **QUIET)
    assert len(np.unique(got.mean)) == 2**bits
    assert np.mean((got.mean - GAUSSIAN) ** 2) == pytest.approx(mse, 3 * CLOSE)


@pytest.mark.parametrize("transceiver", ["inversion", "optimal"])
def test_a_jammer_on_all_uses_is_more_noise_before_the_combiner(transceiver):
    radio = {"code": "analog", "channel": "rayleigh:subcarriers=4", "transceiver": transceiver}
    updates = [np.zeros(SIZE)] * 3
    plain = over_the_air(updates, snr_db=10, bound=1, **radio).mean
    jammed = over_the_air(updates, snr_db=10, bound=1, impairments="jammer", **radio).mean
    ratios = np.square(jammed).reshape(-1, 8).mean(0) / np.square(plain).reshape(-1, 8).mean(0)
    np.testing.assert_allclose(ratios, 11, 4 * CLOSE)


@pytest.mark.parametrize(
    ("alpha", "median", "tail"), [(1.5, 0.9689, 0.01328), (1.8, 0.9598, 0.0031)]
)
def test_impulsive_noise_has_the_quantiles_of_its_law(alpha, median, tail):
    spec = f"impulsive:alpha={alpha},scale=1"
    noise = np.abs(over_the_air([np.zeros(SIZE)], bound=1, impairments=spec, **QUIET).mean)
    assert abs(np.mean(noise < median) - 0.5) < SIGMAS * 0.5 / math.sqrt(SIZE)
    assert abs(np.mean(noise > 10) - tail) < SIGMAS * math.sqrt(tail / SIZE)


def test_frames_and_an_impairment_that_does_nothing_change_no_number(monkeypatch):
    class Idle(Impairment):
        name = "idle"

        def transmit(self, symbols, info):
            return symbols

        def receive(self, samples, info):
            return samples

    updates = GAUSSIAN[:903].reshape(3, 301)
    radio = {"code": "analog", "channel": "rayleigh:subcarriers=3", "transceiver": "optimal"}
    plain = over_the_air(updates, **radio)
    idle = over_the_air(updates, impairments=Idle(), **radio)
    np.testing.assert_allclose(idle.mean, plain.mean, atol=1e-5)
    assert idle.metrics == pytest.approx(plain.metrics, 1e-5)
    radio["impairments"] = "offset:turns=0.01+amplifier+jammer:share=0.5+adc"
    whole = over_the_air(updates, **radio).mean
    monkeypatch.setattr(layout, "FRAME_SAMPLES", 32)
    assert over_the_air(updates, **radio).mean.tolist() == whole.tolist()


def test_a_client_subtracts_the_noisy_model_that_it_got(federation):
    """The scripted clients add a change that does not depend on the model."""
    settings = {"code": "analog", "impairments": "downlink:snr-db=0", "reply": "model"}
    model = {"w": np.linspace(-1, 1, 301), "bn.running_var": np.ones(3)}
    _, (_, after) = federation.train(federation.air(**settings), record(**model))
    weights = list(map(weight_of, range(4)))
    changes = [change(client, 1, "w", model["w"]) for client in range(4)]
    step = np.average(changes, 0, weights)
    np.testing.assert_allclose(after["w"], model["w"] + step, atol=1e-5)

    settings["reply"] = "update"  # then the reply shows what each got
    _, (_, replied) = federation.train(federation.air(**settings), record(**model))
    air = AirComp(impairments=settings["impairments"])
    got = [air.download(model, client) for client in range(4)]
    np.testing.assert_allclose(
        replied["w"], np.average([one["w"] for one in got], 0, weights) + step, atol=1e-5
    )
    assert np.std(got[0]["w"] - got[1]["w"]) == pytest.approx(math.sqrt(2 / 3), SIGMAS / 602**0.5)
    assert got[0]["bn.running_var"].tolist() == [1, 1, 1]


def test_what_no_longer_holds_is_not_shown():
    rows = sweep(clients=2, snr_db=20, values=2000, vary={"impairments": ["none", "jammer"]})
    assert rows["theory"].isna().tolist() == [False, True]
    private = {"code": "analog:power=average", "privacy": "gaussian", "diagnostics": True}
    assert "aircomp-epsilon" in AirComp(impairments="adc", **private).aggregate([GAUSSIAN]).metrics
    with pytest.warns(UserWarning, match="no epsilon"):
        metrics = AirComp(impairments="amplifier", **private).aggregate([GAUSSIAN]).metrics
    assert not metrics.keys() & {"aircomp-epsilon", "aircomp-mse"}
    with pytest.warns(UserWarning, match="air.download"):
        AirComp(impairments="downlink").aggregate([GAUSSIAN])


def test_specs_are_joined_and_split_as_they_are_typed():
    chain = Chain.of(" Jammer:power-db=+3,share=1e-1 + amplifier:smoothness=1e+1+none")
    assert chain.spec == "jammer:power-db=3,share=0.1+amplifier:smoothness=10"
    assert split_values("impairments", f"none,{chain},adc") == ["none", chain.spec, "adc"]
    assert chain.with_options({"share": "0.5"}).members[0].share == 0.5
    with pytest.raises(AirCompError, match="Several members"):
        Chain.of("jammer+jammer").with_options({"share": 1})


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda self, samples, info: samples[1:], "must return"),
        (lambda self, samples, info: samples * 1j, "complex"),
        (lambda self, samples, info: samples + np.inf, "NaN or infinity"),
        (lambda self, samples, info: samples + np.random.default_rng().random(), "info.rng"),
    ],
)
def test_a_broken_one_fails_its_check(method, words):
    broken = type("Broken", (Impairment,), {"name": "broken", "receive": method})
    with pytest.raises(AssertionError, match=words):
        check_impairment(broken())


@pytest.mark.slow
def test_a_plugins_option_is_varied_and_an_edit_runs_it_again(tmp_path):
    plugin = tmp_path / "hooks.py"
    plugin.write_text((ROOT / "tests/pairs/hooks.py").read_text())
    settings = {"impairments": ["downlink", "ripple"], "plugins": plugin, "code": "analog"}
    settings |= {"num_server_rounds": 1, "num_clients": 2, "runtime": "inline"}
    vary = {"impairments.depth": [0, 1]}
    study = compare(vary, out=tmp_path / "grid", **settings)
    errors = study.summary.set_index("impairments.depth")["total_mse"]
    assert errors[1] > 2 * errors[0]
    plugin.write_text(plugin.read_text().replace("info.noise / 2", "info.noise"))
    compare({"impairments.depth": [0]}, out=tmp_path / "grid", **settings)
    assert (len(load(tmp_path / "grid").runs), len(load(tmp_path / "grid/earlier/1").runs)) == (
        1,
        2,
    )


def test_fixed_draws_last_over_the_rounds_and_differ_by_seed_and_client():
    drawn = {}

    class Oscillator(Impairment):
        name = "oscillator"

        def transmit(self, symbols, info):
            drawn[seed, info.client, info.round] = info.fixed.random()
            return symbols

    for seed in (0, 1):
        air = AirComp(impairments=Oscillator(), seed=seed)
        with warnings.catch_warnings(action="ignore"):  # it remembers what it drew
            for _ in range(2):
                air.aggregate(np.ones((2, 4)))
    assert all(value == drawn[seed, client, 1] for (seed, client, _), value in drawn.items())
    assert (len(drawn), len(set(drawn.values()))) == (8, 4)
