"""Weighted power control, device selection, the energy queue, and a surface's phases."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from flower_aircomp import AirComp, AirCompError, over_the_air
from flower_aircomp.channels import make_channel
from flower_aircomp.channels.channel import draw_links, draw_paths
from flower_aircomp.transceivers import (
    Design,
    RoundInfo,
    Transceiver,
    check_transceiver,
    make_transceiver,
)
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.transceiver import checked_design, combined
from tests.federation import record
from tests.support import SIGMAS, assert_rate, doc_block

RNG = np.random.default_rng(0)
pytestmark = pytest.mark.filterwarnings("ignore")


def decided(spec, channel, clients, number, levels=None):
    paths, ones = draw_paths(make_channel(channel), 0, number, range(clients))[1], np.ones(clients)
    sizes = None if levels is None else (ones, levels)
    info = RoundInfo(
        np.arange(clients), paths.direct, ones, 0.1, _sizes=sizes, _reflected=paths.reflected
    )
    return checked_design(make_transceiver(spec), info), paths


@pytest.mark.parametrize(
    "spec", ["weakest:weighted=true", "optimal:weighted=true", "select", "lyapunov"]
)
def test_the_contract(spec):
    check_transceiver(make_transceiver(spec), make_channel("rayleigh:subcarriers=2,surface=2"))


@pytest.mark.parametrize("name", ["weakest", "optimal"])
@pytest.mark.parametrize("channel", ["rayleigh", "rayleigh:antennas=3,subcarriers=2"])
def test_weighted_is_never_worse(name, channel):
    def error(spec, number, levels):
        design, paths = decided(spec, channel, 5, number, levels)
        missed = combined(paths.direct, design.combiner) * design.precoders / design.amplitude - 1
        noise = 0.1 * np.sum(np.abs(design.combiner / design.amplitude) ** 2)
        return np.sum(np.abs(missed.T * levels) ** 2) + noise

    levels = RNG.uniform(0.1, 1, (30, 5))
    plain, weighted = (
        [error(spec, *own) for own in enumerate(levels)] for spec in (name, f"{name}:weighted=true")
    )
    assert (np.divide(weighted, plain) <= 1 + 1e-9).all()
    assert np.median(np.divide(weighted, plain)) < 0.9


@pytest.mark.parametrize("name", ["weakest", "optimal"])
def test_the_emulator_measures_weighted_clients_within_the_limit(federation, name):
    settings = {"code": "analog", "channel": "rayleigh", "snr_db": 10, "diagnostics": True}
    totals = []
    for spec in (name, f"{name}:weighted=true"):
        result, _ = federation.train(
            federation.air(transceiver=spec, **settings), record(w=np.zeros(4000)), 6
        )
        rounds = result.train_metrics_clientapp.values()
        assert max(own["aircomp-peak-power"] for own in rounds) <= 1 + 1e-6
        totals.append(sum(own["aircomp-total-mse"] for own in rounds))
    assert totals[1] < totals[0]
    with pytest.raises(AirCompError, match="Use code=analog"):
        AirComp(transceiver="weakest:weighted=true")


def test_select_meets_its_target_with_nearly_the_most_clients():
    near, target = 0, 10**-0.2
    for number in range(draws := 20):
        design, paths = decided("select:mse-db=-2", "rayleigh:antennas=4", 8, number)
        chosen, gains = design.precoders.any(axis=1), paths.direct
        costs = np.sum(np.abs(design.combiner) ** 2) / np.abs(combined(gains, design.combiner)) ** 2
        assert (costs[chosen] <= target * (1 + 1e-9)).all()
        larger = (gains[list(some)] for some in itertools.combinations(range(8), chosen.sum() + 2))
        near += not any(
            (np.abs(combined(own, max_min_combiner(own))) ** 2).min() >= 1 / target
            for own in larger
        )
    assert near >= 0.95 * draws
    design, _ = decided("select:mse-db=3", "rayleigh", 5000, 1)
    assert_rate(design.precoders.astype(bool).sum(), 5000, np.exp(-(10**-0.3)))
    assert decided("select", "rayleigh:antennas=6", 20, 1)[0].precoders.all()


@pytest.mark.parametrize(
    ("spec", "budget", "rounds"),
    [
        ("lyapunov:energy=0.02", 0.02, 300),
        pytest.param("lyapunov", 0.1, 5000, marks=pytest.mark.slow),
    ],
)
def test_the_queue_follows_its_rule_and_keeps_the_budget(spec, budget, rounds):
    settings = {"transceiver": spec, "channel": "rayleigh", "code": "onebit"}
    air, queues, spent = AirComp(**settings), np.zeros(4), np.zeros(4)
    for number in range(1, rounds + 1):
        keys = sorted(RNG.choice(4, 3, replace=False).tolist())
        updates = RNG.normal(size=(3, 8))
        table = air.aggregate(dict(zip(keys, updates, strict=True))).clients
        needed = 0.1 / np.abs(draw_links(make_channel("rayleigh"), 0, number, keys)[1].ravel()) ** 2
        worth = (updates**2).sum(axis=1) / (updates**2).sum(axis=1).mean()
        assert (
            table["heard"].tolist() == ((needed <= 1) & (worth >= queues[keys] * needed)).tolist()
        )
        energy = np.bincount(keys, table["energy"] / 8, 4)
        queues, spent = np.maximum(queues + energy - budget, 0), spent + energy
        if number == 150:
            state, air = air.state_dict(), AirComp(**settings)
            air.load_state_dict(state)
    assert (spent / rounds <= budget + queues / rounds + 1e-9).all()
    assert queues.max() > 0
    assert rounds < 5000 or spent.max() / rounds <= 1.05 * budget


@pytest.mark.parametrize("spec", ["weakest", "select"])
def test_a_surface_reaches_the_closed_form(spec):
    for number in range(5):
        design, paths = decided(spec, "rayleigh:surface=64", 1, number)
        best = np.abs(paths.direct).sum() + np.abs(paths.reflected).sum()
        assert 20 * np.log10(design.amplitude / best) == pytest.approx(0, abs=0.01)
    design, paths = decided("weakest:phases=fixed", "rayleigh:surface=64", 1, 0)
    assert design.amplitude == pytest.approx(abs(paths.direct.sum() + paths.reflected.sum()))
    updates = RNG.normal(size=(3, 64))
    channel = "multipath:subcarriers=4,antennas=2,surface=16,surface-db=-10"
    got = over_the_air(updates, code="analog", channel=channel, transceiver=spec, snr_db=np.inf)
    np.testing.assert_allclose(got.mean, updates.mean(0), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(3))
def test_a_surface_against_a_general_optimizer(number):
    design, paths = decided("weakest", "rayleigh:surface=64,antennas=4", 10, number)

    def decibels(x):
        combiner = (x[64:68] + 1j * x[68:72])[None] / np.linalg.norm(x[64:72])
        return 20 * np.log10(np.abs(combined(paths.whole(np.exp(1j * x[:64])), combiner))).ravel()

    least = {"type": "ineq", "fun": lambda x: decibels(x) - x[-1]}
    ends = (
        minimize(lambda x: -x[-1], start, method="SLSQP", constraints=least).x
        for start in RNG.normal(size=(10, 73)) * 2
    )
    assert 20 * np.log10(design.amplitude) > max(decibels(x).min() for x in ends) - 0.5


def test_a_users_decide_sets_the_phases_or_is_told_of_the_surface():
    exec(doc_block("docs/own-scheme.md", "class Steered"), names := {})
    settings = {"channel": "rayleigh:surface=64", "code": "analog", "snr_db": 0}
    ours, theirs = (
        over_the_air(np.ones((1, 4000)), transceiver=one, **settings)
        for one in ("weakest", names["Steered"]())
    )
    np.testing.assert_allclose(theirs.mean.std(), ours.mean.std(), rtol=1e-3)
    assert theirs.mean.mean() == pytest.approx(1, abs=SIGMAS * theirs.mean.std() / 4000**0.5)

    class Unaware(Transceiver):
        name = "unaware"

        def decide(self, info):
            return Design(np.abs(info.estimates[..., 0]) / info.estimates[..., 0])

    with pytest.raises(AirCompError, match="reads only the direct path"):
        over_the_air(np.ones((1, 4)), transceiver=Unaware(), **settings)
