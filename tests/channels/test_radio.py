"""Subcarriers, antennas, multipath, and gains from a file."""

import numpy as np
import pytest
from scipy import stats
from scipy.io import savemat

from flower_aircomp import AirCompError, over_the_air
from flower_aircomp.channels import check_channel, make_channel
from flower_aircomp.channels.builtin.multipath import PROFILES
from flower_aircomp.channels.builtin.rayleigh import Rayleigh
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.connection import EmulatorError
from tests.channels.test_channels import assert_follows
from tests.emulator.calls import request
from tests.support import SIGMAS

DRAWS = 4000


def drawn(spec, clients=DRAWS, number=1):
    return draw_links(make_channel(spec), 0, number, range(clients))


def correlation(gains):
    return (gains[:, :1] * gains.conj()).mean(axis=0)


@pytest.mark.parametrize(
    "spec",
    [
        "awgn",
        "awgn:path-loss-db=9,antennas=2",
        "rician:subcarriers=3,csi-error=0.1",
        "multipath:timing-error-ns=9",
    ],
)
def test_the_contract(spec):
    check_channel(make_channel(spec))


def test_the_checks_catch_a_channel_with_a_generator_of_its_own():
    class Unseeded(Rayleigh):
        def gains(self, rng, server_round, client):
            return next(counter)

    counter = iter(range(1, 999))
    with pytest.raises(AssertionError, match="draw from `rng`"):
        check_channel(Unseeded())


def test_rayleigh_is_independent_across_subcarriers_and_antennas():
    gains, estimates = (
        own.reshape(DRAWS, 6) for own in drawn("rayleigh:subcarriers=3,antennas=2,csi-error=0.2")
    )
    assert_follows(np.abs(gains.ravel()) ** 2, stats.expon())
    assert_follows(np.abs(gains - estimates).ravel() ** 2, stats.expon(scale=0.2))
    np.testing.assert_allclose(gains.T @ gains.conj() / DRAWS, np.eye(6), atol=SIGMAS / DRAWS**0.5)


@pytest.mark.parametrize(("profile", "spread_ns"), [("epa", 43.1), ("eva", 356.7), ("etu", 990.9)])
def test_multipath_has_the_profiles_spread_and_correlation(profile, spread_ns):
    delays, decibels = map(np.array, PROFILES[profile])
    powers = 10 ** (decibels / 10) / (10 ** (decibels / 10)).sum()
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(
        spread_ns, abs=0.05
    )
    gains, _ = drawn(f"multipath:profile={profile},subcarriers=40,spacing-khz=120")
    wanted = np.exp(2j * np.pi * np.outer(np.arange(40) * 120e3, delays * 1e-9)) @ powers
    np.testing.assert_allclose(correlation(gains[..., 0]), wanted, atol=SIGMAS / DRAWS**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("profile", PROFILES)
def test_multipath_against_sionna(profile):
    import torch
    from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies

    delays, decibels = map(torch.tensor, PROFILES[profile])
    paths = torch.randn(
        DRAWS, len(delays), dtype=torch.complex64, generator=torch.Generator().manual_seed(0)
    )
    paths *= (10 ** (decibels / 10) / (10 ** (decibels / 10)).sum()).sqrt()
    theirs = cir_to_ofdm_channel(
        subcarrier_frequencies(40, 120e3),
        paths.reshape(DRAWS, 1, 1, 1, 1, -1, 1),
        (delays * 1e-9).expand(DRAWS, 1, 1, -1),
    )
    ours, _ = drawn(f"multipath:profile={profile},subcarriers=40,spacing-khz=120")
    wanted = correlation(theirs.reshape(DRAWS, 40).numpy())
    np.testing.assert_allclose(correlation(ours[..., 0]), wanted, atol=SIGMAS * (2 / DRAWS) ** 0.5)


def test_a_late_client_turns_its_subcarriers_unknowingly():
    gains, estimates = drawn("multipath:subcarriers=4,timing-error-ns=900")
    delays = -np.angle(gains / estimates)[:, 1:, 0] / (2 * np.pi * 15e3 * np.arange(1, 4)) * 1e9
    np.testing.assert_allclose(delays, delays[:, [0, 0, 0]], atol=1e-6)
    assert_follows(delays[:, 0], stats.uniform(0, 900))
    for spec, cause in (
        ("multipath:timing-error-ns=2e4", "cyclic prefix"),
        ("awgn:timing-error-ns=5", "several"),
    ):
        with pytest.raises(AirCompError, match=cause):
            make_channel(spec)


TABLE = np.array([[0.5, 1 - 2j, 3], [4, 0.25j, -6]])


@pytest.mark.parametrize(
    ("name", "write", "wanted"),
    [
        ("G.npy", lambda path: np.save(path, TABLE), TABLE),
        ("G.npz", lambda path: np.savez(path, H=TABLE[0], notes=[1]), TABLE[:1]),
        ("G.mat", lambda path: savemat(path, {"mine": TABLE[:1].T}), TABLE[:1]),
        (
            "G.mat",
            lambda path: savemat(path, {"gains": TABLE[..., None] * [1, 2]}),
            TABLE[..., None] * [1, 2],
        ),
        (
            "G, 1.CSV",
            lambda path: path.write_text("a,b,c\n0.5,1-2i,3\n\n4, (0+0.25j) ,-6\n"),
            TABLE,
        ),
        ("G.csv", lambda path: path.write_text("0,5;1-2i;3\r\n4;0,25i;\u22126", "utf-16"), TABLE),
        ("G.csv", lambda path: path.write_text("gain\n0.5\n1\n3\n"), TABLE[:1].real),
    ],
)
def test_gains_from_a_file_repeat_when_they_run_out(tmp_path, monkeypatch, name, write, wanted):
    write(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    axes = {3: "client", 6: "round/client", 12: "round/client/subcarrier"}[wanted.size]
    channel = make_channel(f"File: Path = {name},csi-error=0,axes={axes},unit=Amplitude")
    assert channel.spec == f"file:path={tmp_path / name},axes={axes},unit=amplitude"
    check_channel(channel)
    for number in (1, 2, 3):
        own = wanted[(number - 1) % len(wanted)]
        assert np.array_equal(drawn(channel.spec, 3, number)[0].reshape(own.shape), own)
    got = over_the_air(np.eye(3), channel=channel, code="analog", snr_db=np.inf)
    np.testing.assert_allclose(got.mean, 1 / 3, atol=1e-6)


@pytest.mark.parametrize(
    ("gains", "cause"),
    [
        (np.ones((2, 3, 4)), r"shape \(2, 3, 4\)"),
        ([1, np.nan, 2], r"NaN or infinity, at \[1\]"),
        ([1, 2j], "gains for 2 clients, but there is one with partition-id 2"),
        ([-80.0, -92.5, -71.0], "decibels"),
        ("0,5\n1,2\n0,7", "decimal commas"),
        ("1,2,3\n1,x,3", "row 2, column 2: 'x' is no number"),
    ],
)
def test_a_bad_file_is_named(tmp_path, gains, cause):
    path = tmp_path / ("g.csv" if isinstance(gains, str) else "g.npy")
    path.write_text(gains) if isinstance(gains, str) else np.save(path, gains)
    with pytest.raises(AirCompError, match=cause):
        over_the_air(np.eye(3), channel=f"file:path={path}")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (
            {"amplitude": 1, "rotates": True, "noise": [1.0] * 20_000},
            "above the limit",
        ),
        (
            {
                "amplitude": 1,
                "rotates": True,
                "noise": [1, 1],
                "invitations": [pb.Invitation()],
            },
            "for each subcarrier",
        ),
    ],
)
def test_the_emulator_refuses_what_is_too_large(emulator, fields, cause):
    with pytest.raises(EmulatorError, match=cause):
        emulator.receiver.open(request(8, **fields))
