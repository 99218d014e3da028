"""Epsilon against an accountant, and the noise against what it claims."""

import numpy as np
import pytest

from flower_aircomp import AirComp, AirCompError, run
from flower_aircomp.config.privacy import Gaussian
from flower_aircomp.experiments.functions import resume
from flower_aircomp.plugin.messages import Report, read
from flower_aircomp.transceivers import Design, Transceiver
from tests.federation import record
from tests.support import SIGMAS

AVERAGE = {"code": "analog:power=average", "privacy": "gaussian"}
RNG = np.random.default_rng(0)
pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_reference_values():
    wanted = [0, 0, 1.9931, 4.3772, 33.1037, np.inf]
    assert [Gaussian().spent(mu**2) for mu in (0, 1e-6, 0.5, 1, 5, np.inf)] == pytest.approx(
        wanted, abs=5e-5
    )


def test_epsilon_is_the_worst_clients_over_the_rounds_that_it_was_heard_in():
    import dp_accounting

    settings = AVERAGE | {
        "channel": "rayleigh",
        "transceiver": "select:mse-db=0",
        "snr_db": -25,
        "groups": 1,
    }
    air, weights, events = AirComp(**settings), np.array([3, 2.9, 1]), [[], [], []]
    for _ in range(12):
        got = air.aggregate(RNG.normal(size=(3, 16)), weights)
        heard = got.clients["heard"].to_numpy()
        for client in np.flatnonzero(heard):
            heaviest = 10 ** (-got.metrics["aircomp-effective-snr-db"] / 20) / 16**0.5
            events[client].append(
                dp_accounting.GaussianDpEvent(heaviest * weights[heard].max() / weights[client])
            )
        state, air = air.state_dict(), AirComp(**settings)
        air.load_state_dict(state)
    accountants = (
        dp_accounting.pld.PLDAccountant().compose(dp_accounting.ComposedDpEvent(own))
        for own in events
    )
    assert 0 < min(map(len, events)) <= max(map(len, events)) < 12
    assert got.metrics["aircomp-epsilon"] == pytest.approx(
        max(one.get_epsilon(1e-5) for one in accountants), rel=1e-3
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {
            "code": "analog:repeat=3",
            "bound": 9,
            "channel": "rician:subcarriers=2",
            "transceiver": "weakest",
        },
        {"compression": "rotate", "groups": 2},
    ],
)
def test_one_clients_update_moves_the_mean_by_the_noise_over_the_multiplier(settings):
    settings = AVERAGE | {"privacy": "gaussian:clip=2,multiplier=0.7", "snr_db": 60, **settings}
    secret, gaps, noises = np.array([3.0, 4, 0, 0]), [], []
    for seed in range(seeds := 300):
        with_it, without = (
            AirComp(seed=seed, **settings).aggregate([own, *np.zeros((1, 4))], [3, 1])
            for own in (secret, 0 * secret)
        )
        gaps.append(np.linalg.norm(with_it.mean - without.mean))
        noises += without.mean.tolist()
    assert gaps == pytest.approx([2 * 3 / 4] * seeds, rel=1e-4)
    others = (1 + 1 / 9) ** 0.5 if "groups" in settings else 1  # the other slot's noise
    assert np.std(noises) / gaps[0] == pytest.approx(0.7 * others, rel=SIGMAS / (8 * seeds) ** 0.5)
    assert with_it.metrics["aircomp-epsilon"] == pytest.approx(Gaussian().spent(0.7**-2))


@pytest.mark.parametrize("bound", ["auto", 0.1])
def test_nothing_cut_off_is_carried_over(bound):
    air = AirComp(**AVERAGE, snr_db=np.inf, error_feedback=True, bound=bound)
    first, second = (air.aggregate([np.float32(own)]).mean for own in ([30, 40], [0, 0]))
    assert [*first, *second] == pytest.approx(
        [0.1, 0.1, 0, 0] if bound == 0.1 else [0.6, 0.8, 0, 0], abs=1e-5
    )


def test_the_server_learns_nothing_else_of_an_update(federation):
    class Charged(Transceiver):
        name = "charged"

        def decide(self, info):
            info.state["energy"] = info.energy.tolist()
            return Design(0.5, 1, 0.5)

    strategy = federation.air(**AVERAGE, snr_db=0, transceiver=Charged(), compression="topk")
    result, _ = federation.train(strategy, record(w=np.zeros(100)), 2)
    assert strategy.aircomp.state.stages["transceiver"]["energy"] == [0.25 * 40] * 4
    sizes = [read(reply.content, Report).sizes for reply in federation.exchanges[0][1]]
    assert sizes == sizes[:1] * 4
    assert not any([*sizes[0].peaks, *sizes[0].levels, sizes[0].held_back, sizes[0].fresh_peak])
    assert not {"aircomp-energy", "aircomp-power", "aircomp-clipped"} & {
        *result.train_metrics_clientapp[2]
    }
    assert np.isnan(strategy.aircomp.clients["energy"]).all()
    with pytest.raises(AirCompError, match="would bypass the channel"):
        federation.train(federation.air(**AVERAGE, bypass="b"))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"code": "balanced"}, "rounds or clips"),
        ({"code": "analog:clip=1"}, "rounds or clips"),
        ({"code": "analog"}, "numeric bound.*analog:power=average"),
        ({"channel": "rayleigh:antennas=2"}, "single antenna"),
        ({"channel": "rayleigh:csi-delay=1"}, "perfect knowledge"),
        ({"transceiver": "lyapunov"}, "reads them"),
        ({"transceiver": "optimal"}, "does not equalize"),
        ({"transceiver": "none"}, "does not equalize"),
        ({"bypass": "0"}, "would bypass"),
    ],
)
def test_what_breaks_the_analysis_is_refused(settings, cause):
    with pytest.raises(AirCompError, match=cause):
        AirComp(**AVERAGE | settings).aggregate(np.eye(2))


def test_epsilon_survives_a_resume(numpy_app, tmp_path):
    settings = AVERAGE | {
        "privacy": "gaussian:multiplier=2",
        "runtime": "inline",
        "diagnostics": False,
    }
    run(numpy_app, out=tmp_path / "run", num_server_rounds=1, **settings)
    resumed = resume(tmp_path / "run", None, None, 4)
    assert resumed.rows[-1]["aircomp-epsilon"] == pytest.approx(4.3772, abs=1e-4)
    assert "4.377" in (resumed.path / "summary.csv").read_text()
