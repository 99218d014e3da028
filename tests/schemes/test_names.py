"""What a scheme's name overrides, what overrides it, and what a run stores of it."""

import tomllib

import numpy as np
import pytest

from flower_aircomp import AirComp, AirCompError, compare, load, run, sweep
from flower_aircomp.config.run_config import settings_in
from flower_aircomp.experiments.grid import Grid
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.schemes.registry import SCHEMES
from flower_aircomp.transceivers.builtin.weakest import Weakest
from tests.federation import plain_model
from tests.support import ROOT, SIGMAS, aircomp, model_of, sets

pytestmark = pytest.mark.usefixtures("without_report")
COTAF = {"code": "analog:power=average", "normalize": "model"}
SHORT = {"num_server_rounds": 2, "runtime": "inline"}
UPDATES = [{"w": row, "b": 1e-3 * row[:3]} for row in np.random.default_rng(0).normal(size=(3, 50))]


def mean_of(**settings):
    return AirComp(seed=1, **settings).aggregate(UPDATES).mean["b"].tolist()


def test_a_name_stands_for_its_settings_and_a_keyword_overrides_it():
    assert mean_of(scheme="COTAF") == mean_of(**COTAF) != mean_of(code=COTAF["code"])
    assert mean_of(scheme="cotaf", code="balanced") == mean_of(normalize="model")
    assert mean_of(scheme="cotaf", normalize="tensor") == mean_of(code=COTAF["code"])


def test_the_strategy_takes_a_name(federation):
    def model(**settings):
        strategy = federation.air(seed=0, snr_db=5, channel="rayleigh", **settings)
        return federation.train(strategy, plain_model())[1][1]["w"].tolist()

    named = model(scheme="gbma", code=COTAF["code"])
    assert named == model(transceiver="phase", **COTAF) != model(**COTAF)


def test_a_scheme_beats_the_defaults_of_an_app(numpy_app, tmp_path):
    project = numpy_app / "pyproject.toml"
    text = project.read_text()
    assert 'code = "balanced"' in text
    project.write_text(text.replace('compression = "none"', 'compression = "rotate"'))
    named = run(numpy_app, scheme="cotaf", out=tmp_path / "named", **SHORT)
    spelled = run(numpy_app, compression="none", out=tmp_path / "spelled", **COTAF, **SHORT)
    assert model_of(named.path) == model_of(spelled.path)
    stored = tomllib.loads((named.path / "config.toml").read_text())
    assert (stored["aircomp-scheme"], stored["code"]) == ("cotaf", COTAF["code"])


def test_the_label_shows_what_overrides_a_scheme(numpy_app, tmp_path):
    run(numpy_app, scheme="cotaf", out=tmp_path / "a", **SHORT)
    run(numpy_app, scheme="cotaf", code="balanced", out=tmp_path / "b", **SHORT)
    run(numpy_app, scheme="gbma", out=tmp_path / "c", **SHORT)
    study = load(*(tmp_path / name for name in "abc"))
    assert sorted(study.summary["setting"]) == [
        f"cotaf, code={COTAF['code']}",
        "cotaf, code=balanced",
        "gbma",
    ]
    assert list(load(tmp_path / "b").summary["setting"]) == ["cotaf, code=balanced"]


def test_a_runs_own_config_gives_the_same_run_and_takes_another_scheme(numpy_app, tmp_path):
    own = {"mine": {"scheme": "cotaf", "code.repeat": 2}}
    first = run(numpy_app, scheme="mine", schemes=own, out=tmp_path / "first", **SHORT)
    assert first.settings["code"] == "analog:repeat=2,power=average"
    config = first.path / "config.toml"
    aircomp("run", "--config", config, "--out", tmp_path / "again")
    assert model_of(tmp_path / "again") == model_of(first.path)
    other = RequestedSettings.gather(config_file=config, assignments=["scheme=obda"]).resolve()
    assert (other.config["code"], other.air.normalize) == ("onebit:decoder=sign", "tensor")


def test_the_published_schemes_are_compared_by_name(tmp_path):
    names = ["ideal", "cotaf", "obda", "gbma", "cao", "reed"]
    settings = sets(channel="rayleigh", snr_db=5, num_server_rounds=3, num_clients=4)
    aircomp("compare", "--vary", f"scheme={','.join(names)}", *settings, "--out", tmp_path)
    summary = load(tmp_path).summary.set_index("setting")
    assert sorted(summary.index) == sorted(names)
    assert summary.loc["reed", "channel_uses"] == 4 * summary.loc["cotaf", "channel_uses"]
    inline = run(
        scheme="cao",
        channel="rayleigh",
        snr_db=5,
        num_server_rounds=3,
        num_clients=4,
        runtime="inline",
        out=tmp_path / "inline",
    )
    assert inline.rounds["accuracy"].iloc[-1] == summary.loc["cao", "accuracy"]


def test_a_scheme_of_ones_own_may_hold_an_object(numpy_app, tmp_path):
    own = {"mine": {"code": "analog", "transceiver": Weakest()}}
    vary = {"scheme": ["mine", "cotaf"]}
    study = compare(vary, numpy_app, schemes=own, channel="rayleigh", out=tmp_path, **SHORT)
    transceivers = {one.settings["scheme"]: one.settings["transceiver"] for one in study.members}
    assert transceivers == {"mine": "weakest", "cotaf": "inversion"}
    radio = {"channel": "rayleigh", "clients": 2, "snr_db": 0, "values": 100}
    by_name = sweep(scheme="mine", schemes=own, **radio)["total_mse"]
    assert by_name.equals(sweep("analog", transceiver="weakest", **radio)["total_mse"])


def test_under_flwr_run_only_a_prefixed_key_overrides_a_scheme():
    config = {"aircomp-scheme": "gbma", "code": "balanced", "transceiver": "inversion"}
    stages = settings_in(config).stages
    assert (str(stages.code), str(stages.transceiver)) == (COTAF["code"], "phase")
    stages = settings_in(config | {"aircomp-transceiver": "weakest"}).stages
    assert (str(stages.code), str(stages.transceiver)) == (COTAF["code"], "weakest")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scheme": "cotaff"}, "There is no scheme 'cotaff'. The nearest are cotaf"),
        ({"scheme": "ris-fl", "channel": "rayleigh"}, "steers a reflecting surface"),
        ({"scheme": "fedcpu", "channel": "rayleigh"}, "needs several antennas"),
        ({"scheme": "gbma", "channel": "rayleigh:antennas=2"}, "at one antenna"),
        ({"scheme": "a", "schemes": {"a": {"snr_db": 3}}}, "belongs to the experiment"),
        ({"scheme": "a", "schemes": {"a": {"cod": "analog"}}}, "cod"),
        ({"schemes": {"cotaf": {}}}, "cannot be named 'cotaf'"),
    ],
)
@pytest.mark.parametrize("entry", [AirComp, run])
def test_a_wrong_scheme_is_refused(entry, settings, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(AirCompError, match=message):
        entry(**settings)
    assert not list(tmp_path.iterdir())


def test_each_example_holds_a_name_and_its_radio_alone():
    named = set()
    for file in (ROOT / "examples/schemes").glob("*.toml"):
        table = tomllib.loads(file.read_text(encoding="utf-8"))
        assert table.keys() <= {"scheme", "channel", "cell"}
        named.add(RequestedSettings.gather(config_file=file).resolve().air.scheme)
    assert named == {name for name, scheme in SCHEMES.items() if scheme.paper}


def test_another_scheme_takes_nothing_from_a_runs_own_config(tmp_path):
    first = run(scheme="baa", code="analog:repeat=2", out=tmp_path / "first", **SHORT)
    config = first.path / "config.toml"
    (edited := tmp_path / "edited.toml").write_text(
        config.read_text().replace('aircomp-scheme = "baa"', 'aircomp-scheme = "gbma"')
    )
    varied = Grid(RequestedSettings.gather(config_file=config), [("scheme", ["baa", "gbma"])])
    same, other = (point.experiment for point in varied.points())
    assert same.config["code"] == "analog:repeat=2"
    for gbma in (other, RequestedSettings.gather(config_file=edited).resolve()):
        assert (gbma.config["code"], gbma.config["transceiver"]) == (COTAF["code"], "phase")


def test_a_sweeps_row_shows_what_overrides_its_scheme():
    table = sweep(scheme="gbma", transceiver="inversion", clients=2, snr_db=0, values=100)
    assert table["scheme"].item() == "gbma, transceiver=inversion"


@pytest.mark.parametrize("scheme", ["reed", "baa", "gbma", "cao"])
def test_the_clients_shares_are_those_of_a_regression(scheme):
    updates = np.random.default_rng(0).normal(size=(3, 200_000))
    air = AirComp(scheme=scheme, channel="rayleigh:subcarriers=16", seed=0, diagnostics=True)
    got = air.aggregate(updates, weights=[1, 1, 10])
    (slopes, squares, *_) = np.linalg.lstsq(updates.T, got.mean)
    error = np.sqrt(squares.item()) / updates.shape[1] / slopes.sum()
    shares = got.clients["mean-share"].to_numpy()
    assert shares == pytest.approx(slopes / slopes.sum(), abs=3 * SIGMAS * error)
