"""The MSE in closed form over draws of the gains."""

import numpy as np
import pytest
from scipy import special

from flower_aircomp import AirCompError, sweep
from flower_aircomp.transceivers import make_transceiver
from tests.stages import Turns
from tests.support import SIGMAS, aircomp, doc_block


def row(**settings):
    return sweep(**{"codes": "analog", "clients": 20, "channel": "rayleigh", **settings}).iloc[0]


def error_of(drawn):
    return (drawn.total_mse_high - drawn.total_mse_low) / 3.92


def test_the_reference_values(capsys):
    # Cao et al.'s rule has the MSE 2.72e-3 for values of power 1 at 10 dB. These have power 1/3,
    # so under a peak limit the same comes 4.77 dB later.
    for code, snr_db in (("analog:power=average", 10), ("analog", 10 + 10 * np.log10(3))):
        best = row(codes=code, snr_db=snr_db, transceiver="optimal", draws=1e5)
        assert best.total_mse == pytest.approx(2.72e-3 / 3, abs=SIGMAS * error_of(best) + 1e-5)
    assert "total_mse_median" not in capsys.readouterr().err
    weakest = row(snr_db=10, transceiver="weakest", draws=1e5)
    assert weakest.total_mse_median == pytest.approx(
        0.1 / 20 / np.log(2), rel=SIGMAS * 1.45 / 1e5**0.5
    )
    assert "Use total_mse_median" in capsys.readouterr().err


@pytest.mark.parametrize(
    "settings",
    [
        {"codes": "analog:repeat=2,power=average", "channel": "rayleigh:threshold=1"},
        {"channel": "rayleigh:threshold=1,csi-error=0.1"},
        {
            "channel": "multipath:profile=etu,subcarriers=8",
            "transceiver": "inversion:truncate=subcarrier,threshold=0.7",
        },
        {"channel": "rayleigh:antennas=8,path-loss-db=6", "transceiver": "blind"},
        {"channel": "rician:phase-error-deg=20", "transceiver": "optimal:weighted=true"},
        {"channel": "rayleigh:surface=2,surface-db=-6", "transceiver": "select:phases=fixed"},
    ],
)
@pytest.mark.slow
def test_it_agrees_with_signals(settings):
    settings = {"clients": 3, "snr_db": 12, **settings}
    drawn, sent = row(draws=2000, **settings), row(values=128_000, **settings)  # 2,000 rounds
    tolerance = SIGMAS * (2 * error_of(drawn) ** 2 + 2 * drawn.total_mse**2 / 128_000) ** 0.5
    assert sent.total_mse == pytest.approx(drawn.total_mse, abs=tolerance)
    assert sent.mse == pytest.approx(drawn.mse, abs=tolerance)


@pytest.mark.parametrize("spec", ["inversion", "weakest", "optimal"])
def test_a_batch_is_designed_as_its_draws_are(spec):
    class OneByOne(type(make_transceiver(spec))):
        name = "one-by-one"

    settings = {
        "clients": 3,
        "snr_db": 5,
        "draws": 9,
        "channel": "rayleigh:antennas=2,subcarriers=3",
    }
    ours, own = (row(transceiver=one, **settings) for one in (spec, OneByOne()))
    assert ours.total_mse == pytest.approx(own.total_mse, rel=1e-9)


def test_a_cells_places_are_new_in_each_draw():
    drawn = row(
        cell="disc:exponent=2,min-m=1e-3,power-dbm=-30",
        channel="awgn",
        clients=1,
        draws=4000,
        transceiver="weakest",
    )
    noise = 10 ** (-1.4)  # times (d / r)^2, which is uniform
    assert drawn.total_mse == pytest.approx(noise / 2, abs=SIGMAS * noise / (12 * 4000) ** 0.5)


def test_vary_takes_any_option_also_of_an_object():
    exec(doc_block("docs/own-scheme.md", "class Strongest"), names := {})
    vary = {"transceiver.share": [0.5, 1], "channel.antennas": "1..2"}
    rows = sweep(
        "analog",
        clients=4,
        snr_db=np.inf,
        channel="rayleigh",
        transceiver=names["Strongest"](),
        draws=9,
        vary=vary,
    )
    assert rows[["channel.antennas", "transceiver.share"]].values.tolist() == [
        [1, 0.5],
        [1, 1],
        [2, 0.5],
        [2, 1],
    ]
    assert rows["total_mse"].tolist() == pytest.approx([1 / 12, 0] * 2, abs=1e-12)
    power = row(snr_db=0, clients=1, draws=2e4, vary={"transceiver.threshold": [0.5]}).mean_power
    assert power == pytest.approx(0.5 * special.exp1(0.5) / 3, abs=SIGMAS / 6 / 2e4**0.5)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"transceiver": Turns()}, "has state"),
        ({"transceiver": "lyapunov"}, "has state"),
        ({"channel": "rayleigh:correlation=0.5"}, "no correlation"),
        ({"codes": "analog:repeat=2", "transceiver": "optimal"}, "different gain errors"),
        ({"codes": "balanced"}, "needs code=analog"),
        ({"compression": "rotate"}, "no compression"),
        ({"vary": {"snr": [1]}}, "A sweep varies scheme, cell"),
    ],
)
def test_what_draws_cannot_do_is_refused(settings, cause):
    with pytest.raises(AirCompError, match=cause):
        row(draws=9, **settings)


def test_the_command_plots_against_what_is_varied(tmp_path):
    flags = "--draws 99 --clients 5 --channel rayleigh --cell disc --vary cell.power-dbm=0..20:10"
    done = aircomp("sweep", *flags.split(), "--plot", tmp_path / "mse.svg")
    assert "total_mse_median" in done.stdout
    assert "transmit power (dBm)" in (tmp_path / "mse.svg").read_text()
