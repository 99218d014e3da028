import re
import unicodedata

import numpy as np
import pytest

from flower_aircomp.base.errors import SettingError
from flower_aircomp.experiments.grid import Grid
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.runtimes.app import App
from tests.support import ROOT
from tests.tasks.files import pictures

CLEAN = '# Réglages\ncode = "balanced:base=3,digits=3"\n'
CLEAN += 'snr-db = -2.5\ndiagnostics = false\nmodel = "cnn"\n'
WANTED = {"code": "balanced:base=3,digits=3", "snr-db": -2.5, "diagnostics": False, "model": "cnn"}


def resolve(*assignments, app=None, file=None):
    return RequestedSettings.gather(app, file, assignments).resolve().config


@pytest.fixture
def from_file(tmp_path):
    def read(data):
        (tmp_path / "my.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return resolve(file=tmp_path / "my.toml")

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_in_any_encoding(from_file, encoding, newline):
    assert from_file(CLEAN.replace("\n", newline).encode(encoding)) == resolve() | WANTED


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("snr-db", "snr_db"),
        ("snr-db", "SNR dB"),
        ("-2.5", '"-2.5"'),
        ("-2.5", "-2.5 dB  # weak"),
        ("-2.5", "\u22122.5"),
        ("-2.5", '"\u20132.5\u00a0dB"'),
        ('"balanced:base=3,digits=3"', "Balanced: digits = 3, base = 3"),
        ('"cnn"', "\u201cCNN\u201d"),
        ("false", "False"),
    ],
)
def test_settings_as_people_write_them(from_file, clean, typed):
    lines = [line.split("#")[0] for line in CLEAN.replace(clean, typed).splitlines()[1:]]
    assert resolve(*lines) == resolve() | WANTED
    pairs = (line.split("=", 1) for line in lines)
    quoted = [f"'{key.strip()}' = '{value.strip()}'" for key, value in pairs]
    assert from_file("\n".join(quoted)) == resolve() | WANTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("code = analog", "line 1, is not valid TOML: 'code = analog'.* straight quotes"),
        ("snr-db = '2,5'", "snr-db='2,5'.*comma"),
        ("snr-db = 1\nsnr_db = 1", "given twice, as 'snr-db' and as 'snr_db'"),
        ("seed = 1\nseed = 2", "line 2.*Write each setting once"),
        ("snr-db 20", "line 1"),
        ('code = "nested', "line 1"),
        ("snr-db = [1, 2]", "snr-db=.1, 2. is not valid"),
        ('dataset = "données"'.encode("cp1252"), "'données'.*no such file"),
        ("[aircomp]\nformat-version = 5", "format-version 5"),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_cause(from_file, text, cause):
    with pytest.raises(SettingError, match=cause):
        from_file(text)


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("surface=64", "channel=NAME:surface=VALUE"),
        ("snr=3", "Did you mean 'snr-db'"),
        ("strategy=fedadm", "Did you mean 'fedadam'"),
        ("dataset=digit", "Did you mean 'digits'"),
        ("dataset=nowhere/data.npz", "no such file"),
        ("partition=dirichlet:alpha=0", "alpha='0'"),
        ("channel=raleigh", "Did you mean 'rayleigh'"),
        ("num-clients=0", "num-clients='0'"),
        ("num-clients=2.5", "num-clients='2.5'"),
        ("snr-db=nan", "snr-db='nan'"),
        ("snr-db=-inf", "snr-db='-inf'"),
        ("bound=-1", "positive number"),
        ("server-learning-rate=fast", "server-learning-rate='fast'"),
        ("emulator=somewhere", "host:port"),
        ("code=nested:prime=29", "too small: 10 clients"),
        ("min-heard=11", "10 clients"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_refused_by_name(assignment, cause):
    with pytest.raises(SettingError, match=cause):
        resolve(assignment)


def test_paths_with_spaces_accents_and_a_tilde(tmp_path, monkeypatch, from_file):
    monkeypatch.setenv("HOME", str(tmp_path))
    np.savez(file := tmp_path / "mes données.npz", **pictures())
    for typed in ("~/mes données.npz", unicodedata.normalize("NFD", str(file))):
        assert resolve(f"dataset={typed}")["dataset"] == str(file)
    assert from_file('dataset = "mes données.npz"')["dataset"] == str(file)


def test_an_apps_own_keys_take_the_type_of_their_defaults(numpy_app):
    assert resolve("Learning_Rate=1", app=numpy_app)["learning-rate"] == 1.0
    for assignment, cause in (
        ("learning-rate=high", "learning-rate='high'"),
        ("min-herd=2", "Did you mean 'min-heard'"),
    ):
        with pytest.raises(SettingError, match=cause):
            resolve(assignment, app=numpy_app)


def test_an_apps_whole_number_takes_a_fraction_and_our_keys_need_no_declaring(numpy_app):
    text = re.sub(
        "(transceiver|min-heard) = .*", "", (file := numpy_app / "pyproject.toml").read_text()
    )
    file.write_text(text.replace('compression = "none"', 'mu = 0\ncompression = "topk"'))
    assert [resolve(f"mu={value}", app=numpy_app)["mu"] for value in ("0.1", "2")] == [0.1, 2]
    config = resolve(
        "min-heard=2",
        "aircomp-compression=Random",
        "aircomp-compression.keep=0.5",
        "transceiver.power=average",
        app=numpy_app,
    )
    assert config["compression"] == "topk"
    assert {key: value for key, value in config.items() if key.startswith("aircomp-")} == {
        "aircomp-min-heard": 2,
        "aircomp-compression": "random:keep=0.5",
        "aircomp-transceiver": "inversion:power=average",
    }
    assert resolve("aircomp-snr-db=3")["snr-db"] == 3


@pytest.fixture
def cells(tmp_path):
    def plan(*axes, settings=(), file=""):
        (tmp_path / "grid.toml").write_text(file)
        requested = RequestedSettings.gather(None, tmp_path / "grid.toml", settings)
        return Grid(requested, [axis.split("=", 1) for axis in axes]).points()

    return plan


def labels(cells):
    return [cell.label for cell in cells]


def test_the_grid_trains_without_a_channel_once(cells):
    typed = ["code=none", "code=balanced:base=3,digits=3", "snr-db=10,20 dB,20"]
    found = cells(*typed, file='model = "cnn"\n[vary]\nseed = [0, 1]\nsnr_db = [1, 2, 3]')
    assert len({cell.name for cell in found}) == len(found) == 6
    assert labels(found)[3:] == [
        "seed=1 code=none",
        *(f"seed=1 snr-db={snr_db} code=balanced:base=3,digits=3" for snr_db in (10, 20)),
    ]
    assert {cell.experiment.config["model"] for cell in found} == {"cnn"}
    assert not found[0].experiment.warnings()


@pytest.mark.parametrize("typed", ['"-2..2:2"', '["-2..0:2", 2]', '["2 dB..\u22122 dB:2"]'])
def test_ranges_include_both_ends(cells, typed):
    found = cells(file=f"[vary]\nsnr-db = {typed}")
    assert sorted(cell.experiment.config["snr-db"] for cell in found) == [-2, 0, 2]
    assert labels(cells("learning-rate=0.1..0.3:0.1"))[-1] == "learning-rate=0.3"


def test_a_set_key_pins_the_files_but_not_a_typed_one(cells):
    file = "[vary]\nsnr-db = [1, 2]\nseed = '0..1'"
    found = cells(settings=["snr_db=10"], file=file)
    assert [(cell.label, cell.experiment.config["snr-db"]) for cell in found] == [
        ("seed=0", 10),
        ("seed=1", 10),
    ]
    assert labels(cells("snr-db=3", settings=["snr-db=10", "seed=4"], file=file)) == ["snr-db=3"]


def test_one_option_of_a_spec(cells):
    file = 'channel = "rician:k-db=3"\n"channel.csi_error" = 0.1\n'
    file += '[vary]\ncode = ["none", "analog", "balanced:digits=3"]\n"code.base" = [3, 5]'
    found = [cell.experiment.config for cell in cells(file=file)]
    assert [config["code"] for config in found] == [
        "none",
        "analog",
        "balanced:base=3,digits=3",
        "balanced:digits=3",
    ]
    assert found[-1]["channel"] == "rician:csi-error=0.1,k-db=3"


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        (["code=balanced:base=3,5,7"], "--set code=balanced --vary code.base=3,5,7"),
        (["code.bsae=3,5"], "Did you mean 'base'"),
        (["snr-db=0..10:3"], "do not end on 10"),
        (["seed=0..1e9"], "above the limit of 10,000"),
        (["seed=0..999", "snr-db=1..1000"], "1,000,000 runs are above the limit"),
        (["num-clients=2,900000"], r"900,000 client processes need at least [\d,.]+ GiB"),
    ],
)
def test_a_bad_grid_is_refused(cells, axes, cause):
    with pytest.raises(SettingError, match=cause):
        cells(*axes)


def test_a_setting_without_effect_is_named():
    def warnings(*assignments):
        experiment = RequestedSettings.gather(assignments=assignments).resolve()
        return list(map(str, experiment.warnings()))

    assert warnings("proximal-mu=5") == ["proximal-mu has no effect with strategy=fedavg."]
    assert not warnings("proximal-mu=5", "strategy=fedprox")
    assert warnings("strategy=fedprox", "update=gradient") == [
        "strategy=fedprox has no effect with update=gradient."
    ]
    assert warnings("code=none", "snr-db=3") == ["snr-db has no effect with code=none."]


def test_a_stored_config_means_what_its_release_did(monkeypatch):
    app = App()
    app.defaults["momentum"] = 0.9
    monkeypatch.setattr("flower_aircomp.experiments.settings.App", lambda _: app)
    assert resolve()["momentum"] == 0.9
    assert resolve(file=ROOT / "tests/stored/format-1/config.toml")["momentum"] == 0
