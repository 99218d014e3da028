"""Every pair of settings, over generated histories: against a second implementation, and alike
in every entry. The quick tests play one seed's cases, and the slow ones another's."""

import itertools
import json
import math

import numpy as np
import pytest

from flower_aircomp import AirCompError, AirCompStrategy, run
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.plugin import in_process
from tests.federation import Federation, fedavg
from tests.pairs import entries, generated
from tests.pairs.second import COUNT, Second, flat
from tests.support import ROOT, SIGMAS, model_of, untimed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEEDS = [0, pytest.param(1, marks=pytest.mark.slow)]
each_seed = pytest.mark.parametrize("seed", SEEDS)


def each_case(seed, check, every=1):
    """Call `check` on each case's settings and history, and name those that fail."""
    for index, case in list(enumerate(generated.cases(seed)[0]))[::every]:
        settings = generated.keywords(case, 1000 * seed + index)
        try:
            check(settings, generated.history(settings["seed"]))
        except Exception as error:
            error.add_note(f"With {settings}")
            raise


def assert_alike(played, others, without=()):
    for number, (one, other) in enumerate(zip(played, others, strict=True), 1):
        where = f"in round {number}"
        for name, tensor in one.mean.items():
            # FedAvg joins the groups' means in another order, which can tip a whole number's tie.
            tolerance = 1 if tensor.dtype.kind == "i" else 1e-13 * max(np.abs(tensor).max(), 1)
            np.testing.assert_allclose(other.mean[name], tensor, 0, tolerance, err_msg=where)
        ours = {name: value for name, value in other.metrics.items() if "aircomp" in name}
        wanted = {name: value for name, value in one.metrics.items() if name not in without}
        if other.metrics:  # Flower has none for a round in which it asks nobody
            # The emulator tells powers, and the exact mean, in float32.
            assert {name: ours.get(name) for name in wanted} == pytest.approx(wanted, 1e-4, 1e-9), (
                where
            )
            assert ours.keys() <= one.metrics.keys() or without, where


def assert_same_state(played, others):
    for one, other in zip(played, others, strict=True):
        states = [
            json.dumps({key: own.state[key] for key in entries.STATE}) for own in (one, other)
        ]
        np.testing.assert_equal(*map(json.loads, states))


def test_every_setting_is_generated():
    assert AirSettings.model_fields.keys() == generated.VALUES.keys() | generated.NOT_VARIED.keys()


def test_every_pair_meets_or_is_refused():
    accepted, refused = generated.cases(0)
    met = set().union(*map(generated.pairs_in, accepted))
    assert len(set(generated.ALL_PAIRS) - met) == len(refused) < len(met) / 10


@each_seed
def test_aircomp_equals_the_second_implementation(seed):
    noise = []

    def check(settings, steps):
        second = Second(**settings)
        squares = []
        for number, played in enumerate(entries.in_a_loop(settings, steps), 1):
            weights = steps[number - 1].weights
            updates = {key: generated.update(settings["seed"], number, key) for key in weights}
            expected = second.play(updates, weights)
            assert_costs(played, expected, second)
            assert_carries(played, expected, second)
            squares += assert_mean(played, expected, second)
            assert_bypassed(played, expected, updates, weights)
            second.energy = played.state["energy"]
            if second.differences and played.state["carry"]:  # with this round's rounding and noise
                second.carry = dict(played.state["carry"])
                second.total = played.state["stages"]["references"]["total"]
        assert_predicted(squares)
        noise.extend(squares)

    each_case(seed, check)
    assert len(noise) > 50
    assert_predicted(noise)


def assert_costs(played, expected, second):
    metrics = played.metrics
    heard = sorted(client for one in expected.sums for client in one.heard)
    invited = sum(len(one.invited) for one in expected.sums)
    assert np.compress(played.clients["heard"], played.clients["client"]).tolist() == heard
    assert metrics["aircomp-heard"] == len(heard)
    assert metrics["aircomp-silenced"] == invited - len(heard)
    assert metrics["aircomp-skipped"] == (not expected.counts)
    bits, side_uses = second.side_information(invited if expected.sums else 0)
    assert metrics["aircomp-side-bits"] == bits
    assert metrics["aircomp-channel-uses"] == side_uses + sum(one.uses for one in expected.sums)
    if not second.is_lattice and "aircomp-energy" in metrics:
        assert metrics["aircomp-energy"] == pytest.approx(
            sum(s.energy for s in expected.sums), 1e-4
        )
    if "aircomp-air-seconds" in metrics:  # 1 MHz, and two real uses in a symbol
        assert metrics["aircomp-air-seconds"] == pytest.approx(
            metrics["aircomp-channel-uses"] / 2e6
        )
    if second.privacy and second.saturates:
        assert "aircomp-epsilon" not in metrics or not second.loss
    elif second.privacy:
        assert played.state["privacy_loss"] == pytest.approx(second.loss)
        assert metrics["aircomp-epsilon"] == pytest.approx(second.epsilon(), 1e-5)
    if second.keywords["diagnostics"] and expected.sums:
        error = flat(played.mean) - expected.exact
        assert metrics["aircomp-total-mse"] == pytest.approx(np.mean(error**2), 1e-4, 1e-12)
        assert metrics["aircomp-mean-power"] == pytest.approx(np.mean(expected.exact**2))


def assert_carries(played, expected, second):
    rounding = sum(one.rounding * one.weight for one in expected.sums) * second.differences
    for client in range(generated.CLIENTS):
        carried = played.state["carry"].get(client, np.zeros(COUNT))
        np.testing.assert_allclose(carried, second.carry.get(client, 0), 1e-4, 1e-4 + rounding)
    is_exact = (
        second.noise + second.jamming < 1e-12 and is_linear(expected, second) and second.is_lattice
    )
    if second.differences and is_exact and played.state["carry"]:
        total = played.state["stages"]["references"]["total"]
        np.testing.assert_allclose(total, sum(played.state["carry"].values()), 0, 1e-11)


def is_linear(expected, second):
    """Whether the signals arrive as a digital code needs them."""
    return all(one.is_aligned for one in expected.sums) and not second.saturates


def assert_mean(played, expected, second):
    """Gives the noise's squared norm over its prediction, and a bound on that ratio's variance."""
    mean = expected.over_groups("mean")
    error = np.linalg.norm(flat(played.mean) - mean)
    noise = expected.over_groups("noise", power=2)
    float32 = 1e-5 * (1 + np.linalg.norm(mean))
    if math.sqrt(noise) < float32 / 3 and (not second.is_lattice or is_linear(expected, second)):
        # Sparse recovery is an iteration, which ends near the exact mean.
        recovery = 0 if second.compression.linear else 1e-2 * np.linalg.norm(mean)
        assert error <= expected.over_groups("rounding") + 2 * float32 + recovery
    elif second.is_analog and second.compression.linear and math.sqrt(noise) > 100 * float32:
        return [(error**2 / noise, 2 * expected.over_groups("loudest_noise", power=2) / noise)]
    return []


def assert_predicted(squares):
    if squares:
        ratios, variances = np.transpose(squares)
        assert abs(ratios.mean() - 1) <= SIGMAS * math.sqrt(variances.sum()) / len(ratios)


def assert_bypassed(played, expected, updates, weights):
    sums = [one for one in expected.sums if one.weight and expected.counts]
    mean = 0
    for one in sums:
        clients = one.heard or one.invited
        counts = np.average(
            [updates[k]["count"] for k in clients], 0, [weights[k] for k in clients]
        )
        mean += counts * one.weight / sum(other.weight for other in sums)
    assert (np.abs(played.mean["count"] - mean) <= 0.5 + 1e-9).all()


@each_seed
def test_saves_loads_interrupts_order_scale_and_diagnostics_change_nothing(seed):
    def check(settings, steps):
        played = entries.in_a_loop(settings, steps)
        troubled = entries.in_a_loop(settings, steps, troubled=True, reverse=True)
        assert_alike(played, troubled)
        assert_same_state(played, troubled)
        # A power of two, so that no stochastic rounding tips.
        assert_alike(played, entries.in_a_loop(settings, steps, scale=2**-20))
        if not settings["diagnostics"]:
            observed = entries.in_a_loop(settings | {"diagnostics": True}, steps)
            assert_alike(played, observed, without=["aircomp-compression-mse"])
            assert_same_state(played, observed)

    each_case(seed, check, every=3 if seed else 11)


@each_seed
def test_with_error_feedback_what_was_sent_and_what_is_carried_is_what_was_given(seed):
    checked = []

    def check(settings, steps):
        """On a channel that delivers what is sent, and with the settings that lose nothing."""
        lossless = {"code": "analog", "privacy": "none", "error_feedback": True}
        lossless |= {"difference_coding": False, "impairments": "none"}
        settings = {key: value for key, value in settings.items() if key != "cell"} | lossless
        settings["snr_db"] = math.inf
        loses = ("csi-error", "optimal", "phase", "mmse", "calibrated", "random", "topk")
        if any(word in str(settings) for word in loses):
            return
        owed = {}  # by client, what the means so far lack of its updates
        for number, played in enumerate(entries.in_a_loop(settings, steps), 1):
            weights = steps[number - 1].weights
            sent = np.zeros(COUNT)
            for client, weight in weights.items():
                given = flat(generated.update(settings["seed"], number, client))
                left = played.state["carry"].get(client, 0)
                if weight:
                    share = weight / sum(weights.values())
                    sent += share * (given - left) + owed.get(client, 0)
                    owed[client] = share * left
            np.testing.assert_allclose(flat(played.mean), sent, atol=1e-4)
        checked.append(settings)

    each_case(seed, check)
    assert len(checked) > 5


@each_seed
@pytest.mark.parametrize("make_grid", [entries.inline_grid, entries.HostingGrid])
def test_inline_equals_aircomp(seed, make_grid):
    def check(settings, steps):
        if make_grid is entries.HostingGrid:  # whose clients all have one model
            settings["impairments"] = settings["impairments"].removesuffix("+downlink")
        played = entries.in_a_loop(settings, steps)
        with in_process.activated():
            inline = entries.through_flower(settings, steps, make_grid())
        assert_alike(played, inline)
        assert_same_state(played, inline)

    each_case(seed, check, every=1 if seed else 5)


@each_seed
@pytest.mark.parametrize("make_grid", [entries.inline_grid, entries.HostingGrid])
def test_a_run_that_is_resumed_at_a_random_round_is_the_unbroken_one(seed, make_grid, tmp_path):
    def check(settings, steps):
        if make_grid is entries.HostingGrid:
            settings["impairments"] = settings["impairments"].removesuffix("+downlink")
        whole, cut = (tmp_path / f"{name}-{settings['seed']}" for name in ("whole", "cut"))
        stop = int(np.random.default_rng(settings["seed"]).integers(1, len(steps)))
        with in_process.activated():
            for folder, rounds in ((whole, len(steps)), (cut, stop), (cut, len(steps))):
                entries.into_a_folder(settings, steps, make_grid(), folder, rounds)
        assert len(untimed(whole)) == len(steps)
        assert untimed(cut) == untimed(whole)
        assert model_of(cut) == model_of(whole)
        assert (cut / "clients.bin").read_bytes() == (whole / "clients.bin").read_bytes()

    each_case(seed, check, every=3 if seed else 7)


@each_seed
def test_local_equals_aircomp(seed, emulator, tmp_path, monkeypatch):
    def check(settings, steps):
        played = entries.in_a_loop(settings, steps)
        local = entries.through_flower(settings, steps, grid, emulator=emulator.address)
        assert_alike(played, local)
        assert_same_state(played, local)

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    app = ROOT / "tests/apps/history"
    with Federation(generated.CLIENTS, tmp_path, emulator, app=app, workers=2) as grid:
        each_case(seed, check, every=5 if seed else 13)


@pytest.mark.slow
def test_a_users_hooks_are_alike_in_every_entry(emulator, tmp_path, monkeypatch):
    """Each takes the place of a stage in the first cases that accept it."""
    hooks = [
        {"compression": "rising"},
        {"code": "vq:learn=true"},
        {"transceiver": "chance", "error_feedback": False, "difference_coding": False},
        {"impairments": "offset:turns=0.01+ripple+impulsive+adc"},
    ]
    plugin = str(ROOT / "tests/pairs/hooks.py")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    app = ROOT / "tests/apps/history"
    with Federation(
        generated.CLIENTS, tmp_path, emulator, app=app, workers=1, plugin=plugin
    ) as grid:
        for hook in hooks:
            changed = (case | hook | {"plugins": plugin} for case in generated.cases(0)[0])
            accepted = (case for case in changed if not generated.refusal(case))
            for seed, case in enumerate(itertools.islice(accepted, 3)):
                settings = generated.keywords(case, seed)
                steps = generated.history(seed)
                played = entries.in_a_loop(settings, steps)
                assert_alike(played, entries.in_a_loop(settings, steps, troubled=True))
                local = entries.through_flower(settings, steps, grid, emulator=emulator.address)
                assert_alike(played, local)


def test_every_entry_gives_the_same_refusal_before_anyone_trains(tmp_path):
    for case in generated.cases(0)[1]:
        settings = generated.keywords(case)
        for entry in (
            lambda: AirCompStrategy(fedavg(), **settings),  # noqa: B023
            lambda: run(out=tmp_path / "run", runtime="inline", **settings),  # noqa: B023
            lambda: run(out=tmp_path / "run", **settings),  # noqa: B023
        ):
            with pytest.raises(AirCompError) as refusal:
                entry()
            assert str(refusal.value) == generated.refusal(case)
    assert not (tmp_path / "run").exists()
