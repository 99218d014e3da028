"""The cell, time and a surface, against their formulas."""

import numpy as np
import pytest
from scipy import stats

from flower_aircomp import AirComp, AirCompError, compare, over_the_air, run, sweep
from flower_aircomp.channels import check_channel, make_channel
from flower_aircomp.channels.channel import draw_links, draw_paths
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.experiments.functions import resume
from flower_aircomp.transceivers.registry import TRANSCEIVERS
from tests.channels.test_channels import assert_follows
from tests.support import SIGMAS, doc_block, model_of

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("truncated", "wanted"), [(0.1, 7.506), (0.5, 14.217), (0.9, 24.896)])
@pytest.mark.filterwarnings("ignore")
def test_the_closed_form_of_zhu_wang_and_huang(truncated, wanted):
    # 0.1 W, and 1,000 subcarriers of 15 kHz with -80 dBm of noise on each.
    radio = f"power-dbm=20,bandwidth-khz=15000,noise-dbm-hz={-80 - 10 * np.log10(15e3)}"
    got = over_the_air(
        np.ones((1, 2 * 10**4)),
        code="analog",
        cell=f"distances:m=100,exponent=3,loss-db=0,{radio}",
        channel="rayleigh:subcarriers=1000",
        transceiver=f"inversion:truncate=subcarrier,power=average,threshold={-np.log1p(-truncated)}",
    )
    assert got.metrics["aircomp-effective-snr-db"] == pytest.approx(wanted, abs=1e-3)
    errors = got.mean[got.mean != 0] - 1
    assert np.mean(errors**2) == pytest.approx(
        10 ** (-wanted / 10), rel=SIGMAS * (2 / errors.size) ** 0.5
    )


def test_places_shadowing_time_and_energy(capsys):
    air = AirComp(cell="disc:shadowing-db=4", transceiver="weakest", code="analog")
    first, second = (air.aggregate(RNG.uniform(-1, 1, (2000, 8))) for _ in range(2))
    table = first.clients
    assert table["gain-db"].equals(second.clients["gain-db"])
    assert_follows(table["distance-m"] ** 2, stats.uniform(100, 9900))
    assert_follows(table["gain-db"] - 35 * np.log10(100 / table["distance-m"]), stats.norm(0, 4))
    assert first.metrics["aircomp-air-seconds"] == pytest.approx(8 / 2e6)
    joules = (table["power"] * 0.01 * 8 / 2e6).sum()
    assert [first.metrics["aircomp-joules"], table["joules"].sum()] == pytest.approx(
        [joules] * 2, abs=0, rel=1e-5
    )
    over_the_air(np.eye(2), cell="distances:m=10/100,power-dbm=11")
    assert (
        "25.0 dB at its edge. The nearest client, at 10 m, has 60.0 dB" in capsys.readouterr().err
    )


@pytest.mark.parametrize("transceiver", sorted(set(TRANSCEIVERS.built_in) - {"mmse"}))  # it shrinks
@pytest.mark.filterwarnings("ignore")
def test_every_transceiver_works_at_its_defaults_on_a_users_channel(transceiver):
    exec(doc_block("docs/own-scheme.md", "class Nakagami"), names := {})
    code = "onoff" if transceiver == "none" else "analog"
    air = AirComp(
        cell="disc:min-m=70", channel=names["Nakagami"](), transceiver=transceiver, code=code
    )
    means = [air.aggregate(np.ones((4, 2))).mean[0] for _ in range(300)]
    assert np.mean(means) == pytest.approx(1, abs=0.02 + SIGMAS * np.std(means) / 300**0.5)


def test_absolute_gains_from_a_file(tmp_path):
    np.save(tmp_path / "g.npy", [1e-5, 1e-3j])
    stages = RoundSettings(
        cell="given", channel=f"file:path={tmp_path}/g.npy,csi-error=0.01"
    ).stages
    assert (stages.snr_db, stages.effective_snr_db) == pytest.approx((24, 14))
    links = np.array([draw_links(stages.channel, 0, n, [0, 1]) for n in range(1000)])[..., 0, 0]
    errors = (np.abs(links[:, 1] / links[:, 0] - 1) ** 2).mean(axis=0)
    assert errors == pytest.approx([0.01] * 2, rel=SIGMAS / 1000**0.5)


def test_an_snr_beside_a_cell_is_refused():
    for entry in (AirComp, sweep, run, lambda **given: over_the_air([np.ones(1)], **given)):
        with pytest.raises(AirCompError, match="leave snr-db out"):
            entry(cell="disc", snr_db=25)
    assert sweep("analog", clients=2, values=9, cell="disc")["snr_db"].tolist() == [24]
    with pytest.raises(AirCompError, match="places the clients 0 to 1"):
        over_the_air(np.eye(3), cell="distances:m=20/50")


@pytest.mark.parametrize(
    ("name", "kappa"),
    [("rayleigh:", 0.9), ("rician:k-db=0,", 0.6), ("multipath:subcarriers=2,", -0.3)],
)
def test_gains_and_their_estimates_in_time(name, kappa):
    channel, clients = make_channel(f"{name}correlation={kappa},csi-delay=2"), 700
    start, sight = 2**30 - 3, (1 - channel.scattered) ** 0.5
    links = np.array([draw_links(channel, 0, start + n, range(clients)) for n in range(5)])
    gains, estimates = (links[..., 0, 0].swapaxes(0, 1) - sight) / channel.scattered**0.5
    wanted = kappa ** np.abs(np.subtract.outer(range(5), range(5)))
    np.testing.assert_allclose(gains @ gains.T.conj() / clients, wanted, atol=SIGMAS / clients**0.5)
    np.testing.assert_allclose(estimates[2:], gains[:-2], atol=1e-12)
    error = np.mean(np.abs(estimates[0] - gains[0]) ** 2)
    assert error == pytest.approx(2 * (1 - kappa**2), rel=SIGMAS / clients**0.5)
    check_channel(channel)


def test_a_surfaces_paths_share_their_second_leg():
    channel = make_channel("rayleigh:antennas=2,surface=2000,surface-db=-20")
    paths = draw_paths(channel, 0, 1, range(3))[0].reflected[:, 0]
    np.testing.assert_allclose(paths[0, 0] / paths[0, 1], paths[1, 0] / paths[1, 1])
    assert np.mean(np.abs(paths[0, 0]) ** 2) == pytest.approx(0.01, rel=SIGMAS * (3 / 2000) ** 0.5)


@pytest.mark.slow
def test_a_run_in_a_cell_is_the_same_in_each_runtime_and_resumed(numpy_app, tmp_path):
    channel = "rayleigh:correlation=0.9,csi-delay=1,surface=4,antennas=2"
    settings = {"cell": "disc", "channel": channel, "num_clients": 3, "code": "analog"}
    local = run(
        numpy_app,
        out=tmp_path / "a",
        transceiver="lyapunov:energy=1e-4",
        num_server_rounds=4,
        **settings,
    )
    run(
        numpy_app,
        out=tmp_path / "b",
        transceiver="lyapunov:energy=1e-4",
        num_server_rounds=2,
        runtime="inline",
        **settings,
    )
    assert model_of(resume(tmp_path / "b", None, None, 4).path) == model_of(local.path)
    assert local.clients["joules"].sum() == pytest.approx(
        local.rounds["aircomp-joules"].sum(), rel=1e-5
    )
    assert "The cell</h2>" in (local.path / "report.html").read_text()


def test_an_axis_in_dbm(numpy_app, tmp_path):
    vary = {"cell.power-dbm": "0..10:10", "code": ["none", "analog"]}
    study = compare(
        vary, numpy_app, cell="disc", runtime="inline", num_server_rounds=2, out=tmp_path / "grid"
    )
    assert study.summary["effective_snr_db"].dropna().tolist() == pytest.approx([14, 24])
    figure = study.plot("cell.power-dbm")
    assert (figure.axes[0].get_xlabel(), len(figure.rows)) == ("transmit power (dBm)", 3)
    ends = [row["x"] for row in study.plot("joules").rows if row["x"]]
    assert max(ends) == pytest.approx(study.summary["joules"].max())
