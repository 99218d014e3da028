import math

import numpy as np
import pytest
from scipy.optimize import minimize

from flower_aircomp import AirCompError, over_the_air, sweep
from flower_aircomp.channels import make_channel
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.formulas import balanced_error_rate
from flower_aircomp.transceivers import Design, check_transceiver, make_transceiver
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.builtin.weakest import Weakest
from flower_aircomp.transceivers.registry import TRANSCEIVERS
from tests.direct.test_over_the_air import assert_is_a_flower_round
from tests.federation import record
from tests.support import SIGMAS, assert_rate, doc_block

SIGNS = np.random.default_rng(0).choice([-1.0, 1.0], (4, 100_000))
SPREAD = SIGMAS * (2 / SIGNS.shape[1]) ** 0.5


def gains_of(spec, clients, number=1):
    return draw_links(make_channel(spec), 0, number, range(clients))[0]


@pytest.mark.parametrize("spec", [*TRANSCEIVERS, "inversion:truncate=subcarrier"])
def test_every_transceiver_keeps_the_contract(spec):
    check_transceiver(make_transceiver(spec))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda own: Design(2 * own.precoders, own.combiner, 2 * own.amplitude), "power 4, above"),
        (
            lambda own: Design(own.precoders.conj(), own.combiner, own.amplitude),
            "`equalizes` claims 1",
        ),
        (lambda own: Design(own.precoders[:, 0], own.combiner), "precoders of shape"),
        (lambda own: Design(own.precoders * np.nan), "NaN"),
    ],
)
def test_the_checks_catch_a_broken_one(spoil, reason):
    class Broken(Weakest):
        def design(self, *arguments):
            return spoil(super().design(*arguments))

    with pytest.raises(AssertionError, match=reason):
        check_transceiver(Broken())


@pytest.mark.parametrize(
    ("transceiver", "channel"),
    [
        ("inversion", "multipath:profile=eva,subcarriers=24,csi-error=0.01,timing-error-ns=90"),
        ("inversion:truncate=subcarrier,threshold=0.7", "rayleigh:subcarriers=7"),
        ("weakest", "rician:subcarriers=5,antennas=3"),
        ("optimal", "rayleigh:subcarriers=2,antennas=2"),
        ("blind", "rayleigh:antennas=16"),
        ("none", "rician:subcarriers=3"),
    ],
)
def test_a_real_round_is_over_the_air_bit_for_bit(federation, transceiver, channel):
    settings = {"transceiver": transceiver, "channel": channel, "diagnostics": True}
    for code in ("analog:repeat=3", "onebit"):
        got = assert_is_a_flower_round(federation, 3, code=code, snr_db=12, **settings)
        assert 0 < got.metrics["aircomp-power"] <= got.metrics["aircomp-peak-power"] <= 1 + 1e-9


@pytest.mark.parametrize(("transceiver", "wanted"), [("optimal", 0.743590), ("weakest", 2.5)])
def test_the_sums_mse_for_known_gains(federation, tmp_path, transceiver, wanted):
    np.save(tmp_path / "Gains.npy", [0.2, 0.5j, -1, 2])
    settings = {"channel": f"file:path={tmp_path}/Gains.npy", "code": "analog", "snr_db": 10}
    got = over_the_air(SIGNS, transceiver=transceiver, diagnostics=True, **settings)
    assert ((4 * got.mean - SIGNS.sum(0)) ** 2).mean() == pytest.approx(wanted, rel=SPREAD)
    assert 16 * got.metrics["aircomp-mse"] == pytest.approx(wanted, rel=SPREAD)
    level = 0.310408 if transceiver == "optimal" else 0.04
    powers = np.minimum(1, level / np.array([0.2, 0.5, 1, 2]) ** 2)
    assert got.metrics["aircomp-energy"] == pytest.approx(powers.sum() * SIGNS.shape[1], rel=1e-5)
    assert got.metrics["aircomp-effective-snr-db"] == pytest.approx(
        10 + 10 * math.log10(level), abs=1e-4
    )
    result, _ = federation.train(
        federation.air(transceiver=transceiver, **settings), record(w=np.zeros(9))
    )
    assert result.train_metrics_clientapp[1]["aircomp-heard"] == 4


def test_with_antennas_the_noise_is_over_the_least_combined_gain():
    channel = "rayleigh:antennas=8"
    gains = gains_of(channel, 4)
    least = (np.abs(gains[:, 0] @ max_min_combiner(gains)[0].conj()) ** 2).min()
    got = over_the_air(SIGNS, code="analog", channel=channel, transceiver="weakest", snr_db=10)
    assert ((4 * got.mean - SIGNS.sum(0)) ** 2).mean() == pytest.approx(0.1 / least, rel=SPREAD)


@pytest.mark.parametrize("antennas", [4, 32])
def test_the_blind_receiver(antennas):
    channel = f"rayleigh:antennas={antennas},subcarriers=4096"
    got = over_the_air(SIGNS, code="analog", channel=channel, transceiver="blind", snr_db=0)
    error = ((got.mean - SIGNS.mean(0)) ** 2).mean()
    assert error == pytest.approx((4 + 1) / (antennas * 4), rel=SIGMAS * (2 / 4096) ** 0.5)


def test_each_value_is_the_mean_of_those_heard_on_its_subcarrier():
    channel, rows = "rayleigh:subcarriers=4000", np.random.default_rng(0).normal(size=(3, 20_001))
    settings = {"channel": channel, "transceiver": "inversion:truncate=subcarrier,threshold=0.9"}
    heard = np.abs(gains_of(channel, 3)[..., 0]) ** 2 >= 0.9
    assert_rate(heard.sum(), heard.size, math.exp(-0.9))
    weights = (heard * [[1], [2], [5]])[:, np.arange(20_001) // 2 % 4000]
    wanted = (weights * rows).sum(0) / np.maximum(weights.sum(0), 1)
    quiet, noisy = (
        over_the_air(rows, [1, 2, 5], code="analog", snr_db=db, **settings) for db in (np.inf, 9)
    )
    np.testing.assert_allclose(quiet.mean, wanted, atol=1e-5)
    assert np.array_equal(noisy.mean == 0, weights.sum(0) == 0)


@pytest.mark.parametrize("subcarriers", [16, 1024])
def test_whole_clients_are_silenced_by_their_harmonic_mean_and_most_are_heard(subcarriers):
    channel = f"rayleigh:subcarriers={subcarriers}"
    means = 1 / (np.abs(gains_of(channel, 300)[..., 0]) ** -2).mean(axis=1)
    ones = np.ones((300, 2 * subcarriers))
    got = over_the_air(
        ones, code="analog", channel=channel, transceiver="inversion:threshold=0.1"
    ).metrics
    assert got["aircomp-heard"] == (means >= 0.1).sum()
    assert got["aircomp-peak-power"] == pytest.approx(0.1 / means[means >= 0.1].min())
    assert 0.8 < over_the_air(ones, channel=channel).metrics["aircomp-heard"] / 300 < 0.97


@pytest.mark.parametrize("truncate", ["client", "subcarrier"])
def test_the_average_limit_with_subcarriers(truncate):
    radios = {
        "channel": "rayleigh:subcarriers=8",
        "transceiver": f"inversion:power=average,truncate={truncate}",
    }
    power = sweep("onebit", clients=1, snr_db=9, values=32_000, **radios)["mean_power"][0]
    assert power == pytest.approx(1, abs=0.05 + SIGMAS * (0.6 / 2000) ** 0.5)


@pytest.mark.parametrize("code", ["balanced", "orthogonal", "nested"])
@pytest.mark.slow
def test_digital_sums_follow_their_theory_on_subcarriers_and_antennas(code):
    radios = {"channel": "multipath:subcarriers=6,antennas=2", "transceiver": "weakest"}
    noisy, quiet = sweep(code, clients=3, snr_db=[22, np.inf], values=3000, **radios).itertuples()
    assert quiet.errors == 0
    if code != "nested":
        assert noisy.theory > balanced_error_rate(5, 2, 22 + 3)
        assert_rate(noisy.errors, noisy.values, noisy.theory)


@pytest.mark.parametrize(("clients", "antennas"), [(20, 8), (10, 8), (12, 2)])
def test_the_beamformer_is_near_the_best_of_a_general_optimizer(clients, antennas):
    gains, rng = gains_of(f"rayleigh:antennas={antennas}", clients), np.random.default_rng(0)

    def powers(parts):
        return np.abs(gains[:, 0] @ parts.view(complex).conj()) ** 2

    limits = {"type": "ineq", "fun": lambda parts: powers(parts) - 1}
    found = (
        minimize(lambda m: m @ m, rng.normal(size=2 * antennas), constraints=limits).x
        for _ in range(20)
    )
    best = max(powers(parts).min() / (parts @ parts) for parts in found)
    (ours,) = max_min_combiner(gains)
    assert np.linalg.norm(ours) == pytest.approx(1)
    assert 10 * math.log10(powers(ours.view(float)).min() / best) > -0.5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"transceiver": "optimal"}, "cannot decode.*Use code=analog"),
        ({"transceiver": "inversion:truncate=subcarrier"}, "cannot decode.*Use code=analog"),
        ({"transceiver": "none", "channel": "rayleigh"}, "nobody knows the phases"),
        ({"transceiver": "blind"}, "line of sight"),
        ({"transceiver": "weakest", "channel": "rayleigh:threshold=1"}, "no such option"),
        (
            {"transceiver": "inversion:threshold=2", "channel": "rayleigh:threshold=1"},
            "Give it once",
        ),
        ({"channel": "rayleigh:antennas=2,power=average"}, "transceiver=weakest"),
    ],
)
def test_a_pair_that_cannot_work_is_refused(federation, settings, cause):
    for entry in (federation.air, lambda **given: over_the_air(SIGNS, **given)):
        with pytest.raises(AirCompError, match=cause):
            entry(**settings)


def test_the_documented_transceiver_and_channel():
    names = {}
    for marker in ("class Strongest", "(Channel)", "(FadingChannel)"):
        exec(doc_block("docs/own-scheme.md", marker), names)
    assert names["got"].metrics["aircomp-heard"] == 8
    assert names["rows"]["mse"].is_monotonic_decreasing
