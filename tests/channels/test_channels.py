import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

from flower_aircomp import formulas
from flower_aircomp.analysis.simulation import Point
from flower_aircomp.analysis.sweep import measure
from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.registry import make_channel
from flower_aircomp.channels.superposition import Superposition
from flower_aircomp.codes import make_code
from flower_aircomp.codes.registry import CODES
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.transceivers import RoundInfo
from flower_aircomp.transceivers.transceiver import checked_design
from tests.support import SIGMAS, assert_rate

DRAWS = 20_000


def design(spec, estimates=()):
    own = RoundSettings(channel=spec).stages.fitted_transceiver
    estimates = np.array(estimates, complex).reshape(-1, 1, 1)
    return checked_design(own, RoundInfo(np.arange(len(estimates)), estimates, None, 0))


def links(spec):
    channel = make_channel(spec)
    drawn = [channel.link(0, number // 20, number % 20) for number in range(DRAWS)]
    gains, estimates = np.array([(link.gain, link.estimate) for link in drawn]).T
    return gains, estimates, design(spec, estimates).precoders[:, 0] == 0


def assert_follows(sample, distribution):
    assert stats.kstest(sample, distribution.cdf).pvalue > 1e-5


def test_rayleigh_gains_and_the_share_heard():
    gains, estimates, silent = links("rayleigh:threshold=0.4")
    assert_follows(np.abs(gains) ** 2, stats.expon())
    assert_follows(np.angle(gains), stats.uniform(-np.pi, 2 * np.pi))
    assert np.array_equal(gains, estimates)
    assert_rate((~silent).sum(), DRAWS, math.exp(-0.4))
    for lag in (1, 20):  # the next client, and the next round
        assert abs(np.vdot(gains[lag:], gains[:-lag])) < SIGMAS * DRAWS**0.5


def test_rician_gains():
    factor = 10**0.6
    gains, _, _ = links("rician:k-db=6")
    assert_follows(np.abs(gains), stats.rice((2 * factor) ** 0.5, scale=(2 * factor + 2) ** -0.5))


def test_errors_of_knowledge_and_phase():
    gains, estimates, silent = links("rayleigh:csi-error=0.05")
    assert_follows(np.abs(estimates - gains) ** 2, stats.expon(scale=0.05))
    assert np.array_equal(silent, np.abs(estimates) ** 2 < 0.1)
    gains, estimates, _ = links("rayleigh:phase-error-deg=7")
    assert_follows(np.degrees(np.angle(gains / estimates)), stats.norm(scale=7))


def test_path_loss_is_spread_over_clients_and_fixed_over_rounds():
    channel = make_channel("awgn:path-loss-db=20")
    drawn = [channel.link(0, 1, client) for client in range(2000)]
    assert_follows([-20 * math.log10(link.gain.real) for link in drawn], stats.uniform(0, 20))
    assert all(design(channel.spec, [link.estimate for link in drawn]).precoders)
    assert channel.link(0, 2, 7) == drawn[7]
    assert design(channel.spec).amplitude == pytest.approx(0.1)


@pytest.mark.parametrize("threshold", [1e-4, 0.1, 2])
def test_the_received_power_under_rayleigh(threshold):
    spec = f"rayleigh:threshold={threshold}"
    assert design(spec).amplitude ** 2 == pytest.approx(threshold)
    assert design(spec + ",power=average").amplitude ** 2 == pytest.approx(
        1 / special.exp1(threshold)
    )


@pytest.mark.parametrize(
    "spec", ["rician:k-db=3,", "rician:k-db=40,", "rayleigh:csi-error=0.3,", "awgn:csi-error=0.1,"]
)
def test_the_average_limit_is_met_exactly(spec):
    _, estimates, silent = links(spec + "power=average")
    power = design(spec + "power=average").amplitude ** 2 * ~silent / np.abs(estimates) ** 2
    assert power.mean() == pytest.approx(1, abs=SIGMAS * power.std() / DRAWS**0.5)


def test_the_measured_power_keeps_the_chosen_limit():
    code = make_code("onebit")  # every sample is at full power
    peak = measure(Point.of(code, "rayleigh:path-loss-db=3,csi-error=0.1", 3, 20), 4000)
    assert 0.95 < peak.peak_power <= 1 + 1e-9
    average = measure(Point.of(code, "rayleigh:power=average", 1, 20), 8000)
    assert average.peak_power > 2
    # A round's power is at most 1 / (0.1 E1(0.1)) < 5.5, so its variance is under 4.5.
    assert average.mean_power == pytest.approx(1, abs=SIGMAS * (4.5 / 2000) ** 0.5)


@pytest.mark.parametrize(
    ("spec", "gain"),
    [
        ("rayleigh", 0.1),
        ("rayleigh:power=average", 1 / special.exp1(0.1)),
        ("rician:threshold=0.5", 0.5),
    ],
)
def test_theorem_1_holds_at_the_effective_snr(spec, gain):
    snr_db = 20 - 10 * math.log10(gain)
    row = measure(Point.of("balanced", spec, 2, snr_db), 200_000)
    assert row.theory == pytest.approx(formulas.balanced_error_rate(5, 2, 20))
    assert_rate(row.errors, row.values, row.theory)


@pytest.mark.parametrize("name", [name for name in CODES if make_code(name).coherent])
def test_every_code_is_exact_under_fading_without_noise(name):
    row = measure(Point.of(name, "rayleigh:threshold=0.5", 3, math.inf), 301)
    assert not row.errors
    assert row.mse < 1e-14


def test_gain_errors_add_up_over_clients():
    channel = "rician:csi-error=0.003"
    few, many = (measure(Point.of("balanced", channel, k, 45), 1000) for k in (1, 40))
    assert few.theory is None
    assert few.ci_high < many.ci_low


def test_a_channel_that_nobody_passes_is_refused():
    with pytest.raises(SettingError, match="leaves out every client"):
        measure(Point.of("balanced", "awgn:threshold=2", 50, 20), 10)


def test_the_sum_does_not_depend_on_the_order():
    rng = np.random.default_rng(0)
    signals = [
        (rng.integers(-127, 128, 50).astype(np.int8), gain)
        for gain in (1 / 3, 1 / 3, 0.7, 0.2 - 0.9j)
    ]
    signals.append((rng.normal(size=50).astype(np.float32), 1.1j))
    results = set()
    for order in itertools.permutations(signals):
        total, out = Superposition(50, 5), np.zeros(50, np.float32)
        for samples, gain in order:
            total.add(0, np.split(samples, [20]), complex(gain), 127)
        total.add_to(0, out)
        results.add(out.tobytes())
    assert len(results) == 1
    wanted = sum(samples.astype(float).view(complex) * gain for samples, gain in signals)
    np.testing.assert_allclose(out, wanted.view(float), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("clients", [1, 1000])
def test_the_narrow_sum_never_overflows(clients):
    total, out = Superposition(4, clients), np.zeros(4, np.float32)
    total.add(0, [np.int8([0, 0, 0, 2])], 1 + 0j, 2)
    for _ in range(1000):
        total.add(0, [np.int8([127, -128, 1, 0])], 1 + 0j, 128)
    total.add_to(0, out)
    assert out.tolist() == [127_000, -128_000, 1000, 2]
