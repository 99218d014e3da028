"""The radio against independent calculations, and a round's checks of its stages' claims."""

import warnings

import numpy as np
import pytest
from scipy.special import erf

from flower_aircomp import AirComp, AirCompError, over_the_air, run, sweep
from flower_aircomp.channels import Channel, FadingChannel, Link, check_channel
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.transceivers import Design, Transceiver, check_transceiver
from tests.support import SIGMAS, doc_block

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ONES = np.ones((10, 256), np.float32)


def play(rounds, updates=ONES, weights=None, **settings):
    """The rounds' results, and all warnings."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        air = AirComp(**{"code": "analog", "snr_db": np.inf, **settings})
        results = [air.aggregate(updates, weights) for _ in range(rounds)]
    return results, " ".join(str(warning.message) for warning in given)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"transceiver": "inversion:threshold=1"},
        {"transceiver": "inversion:threshold=1", "groups": 10},
        {"transceiver": "inversion:threshold=1,truncate=subcarrier"},
    ],
    ids=str,
)
def test_under_error_feedback_each_update_counts_once(settings):
    channel = "rayleigh:subcarriers=8" if "truncate" in str(settings) else "rayleigh"
    rounds = 150
    results, _ = play(rounds, channel=channel, error_feedback=True, **settings)
    # What is missing is what the clients still carry: a geometric wait, of mean e - 1 at most.
    missing = rounds - np.sum([got.mean.mean() for got in results])
    assert -1e-3 < missing < np.e - 1 + SIGMAS * np.sqrt(np.e * (np.e - 1) / len(ONES))


def test_truncation_under_a_random_share_is_carried_and_does_not_grow():
    radio = {"channel": "rayleigh:subcarriers=8", "transceiver": "inversion:truncate=subcarrier"}
    results, _ = play(400, compression="random:keep=0.0625", error_feedback=True, **radio)
    means = [got.mean.mean() for got in results]
    assert abs(np.mean(means) - 1) < SIGMAS * np.std(means) / np.sqrt(len(means))
    assert np.std(means) < 1


@pytest.mark.parametrize(
    ("cell", "channel", "bandwidth_hz"),
    [
        ("disc", "multipath:subcarriers=1024", 15.36e6),
        ("disc", "multipath:subcarriers=64,spacing-khz=30", 1.92e6),
        ("disc:bandwidth-khz=1000", "multipath:subcarriers=1024", 1e6),
        ("disc", "rayleigh:subcarriers=8,timing-error-ns=10", 120e3),
        ("disc", "rayleigh:subcarriers=1024", 1e6),
    ],
)
def test_a_cell_and_its_subcarriers_have_one_bandwidth(cell, channel, bandwidth_hz):
    settings = {"code": "analog", "channel": channel, "cell": cell}
    got = over_the_air(np.ones((2, 20480)), **settings)
    assert got.metrics["aircomp-air-seconds"] == pytest.approx(20480 / 2 / bandwidth_hz)
    stored = RoundSettings(**settings).model_dump(exclude={"snr_db"})
    stages = RoundSettings(**stored).stages
    assert stages.snr_db == pytest.approx(10 - 100 + 174 - 10 * np.log10(bandwidth_hz))
    if "multipath" in channel:
        fading = stages.channel.channel
        assert 1e3 * fading.spacing_khz * fading.subcarriers == pytest.approx(bandwidth_hz)


def test_two_bandwidths_are_refused_and_an_idle_one_keeps_its_runs_name():
    with pytest.raises(AirCompError, match=r"bandwidth-khz=1000, but .* 960 kHz"):
        AirComp(cell="disc:bandwidth-khz=1000", channel="multipath:spacing-khz=15")
    assert RoundSettings(cell="disc:bandwidth-khz=1000", channel="rayleigh").cell == "disc"


@pytest.mark.parametrize("transceiver", ["optimal", "optimal:weighted=true"])
def test_optimal_with_repeats_is_optimal_at_a_higher_snr(transceiver):
    def powers(code, snr_db):
        updates = np.random.default_rng(0).choice([-1.0, 1.0], (10, 64)) * np.arange(1, 11)[:, None]
        radio = {"channel": "rayleigh", "transceiver": transceiver}
        return over_the_air(updates, code=code, snr_db=snr_db, **radio).clients["power"].tolist()

    repeated = powers("analog:repeat=16", -8)
    assert repeated == pytest.approx(powers("analog", -8 + 10 * np.log10(16)), 1e-5)
    assert repeated != pytest.approx(powers("analog", -8), 1e-2)


def test_a_client_that_overspends_an_average_limit_is_named():
    settings = {"transceiver": "inversion:power=average", "seed": 1}
    results, said = play(50, channel="rayleigh:correlation=0.997", **settings)
    assert np.mean([got.clients["power"] for got in results], axis=0).max() > 1.5
    assert "times the power limit" in said
    assert "times the power limit" not in play(50, channel="rayleigh", **settings)[1]


class AllAntennas(Transceiver):
    name = "all-antennas"

    @property
    def acts_as_awgn(self):
        return True

    def design(self, estimates, weights, noise):
        level = np.abs(estimates[:, :, 0]).min()
        return Design(level / estimates[:, :, 0], amplitude=level)


class NearlyOff(Transceiver):
    name = "nearly-off"

    claims: bool = True

    @property
    def equalizes(self):
        return self.claims

    def decide(self, info):
        level = np.abs(info.estimates[:, :, 0]).min()
        precoders = np.where(info.clients[:, None] == 1, 1e-9, level / info.estimates[:, :, 0])
        return Design(precoders, np.eye(1, info.estimates.shape[2]), level)


class AsAwgn(NearlyOff):
    name = "as-awgn"
    acts_as_awgn = property(lambda self: True)


class Fixed(NearlyOff):
    name = "fixed"
    fixed_amplitude = property(lambda self: 0.5)


class Gap(Transceiver):
    name = "gap"

    def design(self, estimates, weights, noise):
        level = np.abs(estimates).min()
        is_first = np.arange(estimates.shape[1]) == 0
        return Design(level * is_first / estimates[:, :, 0], np.eye(1, estimates.shape[2]), level)


@pytest.mark.parametrize(
    ("transceiver", "channel", "words"),
    [
        (AllAntennas(), "rayleigh:antennas=4", "combiner adds all 4 antennas"),
        (NearlyOff(), "awgn", "client 1 arrives with the gain 1e-09.*exactly 0.*`equalizes` false"),
        (Gap(), "rayleigh:subcarriers=2", "silences single subcarriers"),
        (AsAwgn(claims=False), "awgn", "where `acts_as_awgn` claims 1"),
        (Fixed(claims=False), "awgn", "where `fixed_amplitude` claims 0.5"),
    ],
)
def test_a_false_claim_ends_the_round_and_fails_its_check(transceiver, channel, words):
    radio = {"channel": channel, "transceiver": transceiver}
    with pytest.raises(AirCompError, match=words):
        play(1, **radio)
    for size in ({"draws": 5}, {"values": 100}):
        with pytest.raises(AirCompError, match=words):
            sweep("analog", clients=3, snr_db=0, **radio, **size)
    with pytest.raises(AssertionError, match="claims"):
        check_transceiver(transceiver)


def test_unequal_gains_that_are_declared_show_in_the_clients_shares():
    (got,), said = play(1, ONES[:4], transceiver=NearlyOff(claims=False))
    assert got.clients["mean-share"].tolist() == pytest.approx([1 / 3, 0, 1 / 3, 1 / 3], abs=1e-6)
    assert (got.clients["weight-share"].tolist(), said) == ([0.25] * 4, "")


def test_a_check_tells_in_words_where_a_stage_raised():
    class Fifth(Transceiver):
        name = "fifth"

        def design(self, estimates, weights, noise):
            return Design(1, amplitude=np.sort(np.abs(estimates), axis=None)[-5])

    class Flat(FadingChannel):
        name = "flat"

        def gains(self, rng, server_round, client):
            return 1.0

    with pytest.raises(AssertionError, match=r"shape \(1, 1, 1\).* in `design`, line .*IndexError"):
        check_transceiver(Fifth())
    with pytest.raises(AssertionError, match=r"With subcarriers=3,antennas=4.*self\.shape"):
        check_channel(Flat())


@pytest.mark.parametrize("channel", ["rayleigh", "rayleigh:antennas=4,subcarriers=3"])
def test_the_readmes_scheme_is_right_with_any_antennas(channel):
    names = {}
    exec(doc_block("README.md", "class TopFive").partition("vary =")[0], names)
    check_transceiver(names["TopFive"]())
    (got,), _ = play(1, channel=channel, transceiver=names["TopFive"]())
    assert got.metrics["aircomp-heard"] == 5
    np.testing.assert_allclose(got.mean, 1, atol=1e-5)


PATH = np.linspace(1, 0.05, 6)
"""Each round's amplitude, of clients that move away."""


class Leaving(FadingChannel):
    name = "leaving"

    def gains(self, rng, server_round, client):
        fades = rng.normal(size=self.shape) + 1j * rng.normal(size=self.shape)
        return 0.5 * PATH[server_round - 1] * fades


class Stated(Leaving):
    name = "stated"

    def mean_gain_in(self, seed, server_round, client):
        return 0.5 * PATH[server_round - 1] ** 2


@pytest.mark.parametrize("kind", [Leaving, Stated])
@pytest.mark.parametrize("more", [{}, {"cell": "distances:m=10,noise-dbm-hz=-250"}])
def test_the_mean_gain_is_this_rounds_and_no_later_round_is_asked_for(kind, more):
    air = AirComp(
        code="analog", channel=kind(antennas=256), transceiver="blind", **more or {"snr_db": 99}
    )
    for _ in PATH:
        assert air.aggregate(ONES[:2]).mean.mean() == pytest.approx(1, abs=SIGMAS / np.sqrt(256))
    play(len(PATH), channel=kind())


class Misjudging(FadingChannel):
    name = "misjudging"

    def gains(self, rng, server_round, client):
        return complex(*rng.normal(size=2)) / np.sqrt(2)

    def link(self, seed, server_round, client):
        gain = super().link(seed, server_round, client).gain
        return Link(gain, gain + 0.2)


@pytest.mark.parametrize("size", [{"values": 2000}, {"draws": 5}])
def test_estimates_that_are_falsely_called_perfect_are_refused(size):
    with pytest.raises(AirCompError, match="estimates that are not its gains"):
        sweep("analog", clients=3, snr_db=35, channel=Misjudging(), **size)


def test_a_mean_gain_over_other_seeds_is_warned_of():
    class Seeded(Channel):
        name = "seeded"

        def gains(self, rng, server_round, client):
            return 0.1 * complex(*rng.normal(size=2))

        def link(self, seed, server_round, client):
            gain = self.gains(np.random.default_rng([seed, server_round, client]), 0, 0)
            return Link(gain, gain)

    assert "mean_gain_in" in play(1, ONES[:2], channel=Seeded(), transceiver="blind")[1]


def test_a_clips_reweighting_shows_in_the_clients_shares():
    weights = np.array([10, 1, 1, 1, 1, 1])
    updates = np.random.default_rng(0).normal(size=(6, 8192))
    settings = {"code": "analog:clip=0.5", "compression": "rotate", "diagnostics": True}
    (got,), said = play(1, updates, weights, **settings)
    kept = weights * erf(0.5 * 10 / weights / np.sqrt(2))
    assert got.metrics["aircomp-slope"] == pytest.approx(1, abs=0.02)
    assert got.clients["mean-share"].tolist() == pytest.approx(kept / kept.sum(), abs=0.01)
    assert said == ""


@pytest.mark.parametrize(
    "transceiver", ["inversion", "inversion:truncate=subcarrier", "select:mse-db=10", "optimal"]
)
def test_a_clients_share_of_the_mean_is_its_true_coefficient(transceiver):
    """Client k sends ones in tensor k alone, so that tensor's mean is its coefficient."""
    radio = {"channel": "rayleigh:path-loss-db=10,subcarriers=4", "transceiver": transceiver}
    updates = np.repeat(np.eye(6), 4096, axis=1)
    (got,), _ = play(1, updates, range(1, 7), snr_db=30, error_feedback=True, **radio)
    coefficients = got.mean.reshape(6, -1).mean(axis=1)
    shares = got.clients["mean-share"].tolist()
    assert shares == pytest.approx(coefficients / coefficients.sum(), abs=2e-3)


class Late(Transceiver):
    name = "late"

    def decide(self, info):
        is_silent = (info.clients == 0) & (info.round == 1)
        return Design(1.0 - is_silent[:, None], 1)


@pytest.mark.parametrize("later", [[1, 1], [50, 50], [1, 99], [1, 999]])
def test_a_residual_counts_with_the_share_that_it_had(later):
    air = AirComp(code="analog", snr_db=np.inf, transceiver=Late(), error_feedback=True)
    air.aggregate([np.ones(2), np.zeros(2)], [1, 99])
    assert air.aggregate(np.zeros((2, 2)), later).mean == pytest.approx([0.01] * 2)


def test_optimal_designs_for_the_true_power_of_gaussian_updates():
    """The least MSE by brute force over the level with which the strong clients arrive."""
    updates = np.random.default_rng(0).normal(size=(10, 10_000))
    radio = {"channel": "rayleigh", "transceiver": "optimal", "snr_db": 0}
    results, _ = play(20, updates, diagnostics=True, **radio)
    noise = np.abs(updates).max() ** 2
    levels = np.geomspace(0.01, 1000, 2000)[:, None]
    for got in results:
        sizes = 10 ** (got.clients["gain-db"].to_numpy() / 20)
        errors = ((np.minimum(sizes / levels, 1) - 1) ** 2).sum(1) + noise / levels[:, 0] ** 2
        least = pytest.approx(errors.min() / 100, rel=SIGMAS * np.sqrt(2 / 10_000))
        assert got.metrics["aircomp-total-mse"] == least
    assert np.mean([got.metrics["aircomp-total-mse"] for got in results]) < 0.08


@pytest.mark.parametrize(
    ("channel", "cell", "words"),
    [
        ("rayleigh:subcarriers=8,timing-error-ns=1", "disc", "which is 120 kHz"),
        ("rayleigh:subcarriers=8,spacing-khz=60", "disc", "spacing-khz has no effect"),
        ("rayleigh:subcarriers=8,timing-error-ns=1", "disc:bandwidth-khz=1000", ""),
    ],
)
def test_a_bandwidth_that_the_user_may_not_expect_is_warned_of(channel, cell, words):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        AirComp(code="analog", channel=channel, cell=cell).aggregate(ONES)
    said = [str(warning.message) for warning in given if "kHz" in str(warning.message)]
    assert [words in message for message in said] == [True] * bool(words)


def test_a_line_of_sight_that_appears_later_is_warned_of():
    class Appearing(FadingChannel):
        name = "appearing"

        def gains(self, rng, server_round, client):
            scatter = rng.normal(size=(*self.shape, 2)) @ [1, 1j] / np.sqrt(2)
            return scatter if server_round == 1 else 0.9 + 0.4 * scatter

    radio = {"channel": Appearing(antennas=16), "transceiver": "blind"}
    assert "arrived with a mean gain" in play(10, ONES[:4], **radio)[1]


def test_a_wrong_mean_gain_fails_the_check():
    class Overstated(FadingChannel):
        name = "overstated"

        def gains(self, rng, server_round, client):
            return 1e-3 * rng.normal(size=self.shape)

        def mean_gain_in(self, seed, server_round, client):
            return 1.0

    with pytest.raises(AssertionError, match="times what `mean_gain_in` states"):
        check_channel(Overstated())


@pytest.mark.slow
def test_the_clients_joules_add_up_where_the_channel_sets_the_bandwidth(tmp_path):
    settings = {"runtime": "inline", "num_server_rounds": 2, "cell": "disc", "out": tmp_path / "a"}
    one = run(channel="multipath:subcarriers=1024", **settings)
    assert one.clients["joules"].sum() == pytest.approx(one.rounds["aircomp-joules"].sum())
