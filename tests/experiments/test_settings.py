import unicodedata

import numpy as np
import pytest
from flwr.serverapp.strategy import FedAvg

from flower_aircomp import AirCompStrategy
from flower_aircomp.base.errors import SettingError
from flower_aircomp.experiments.comparison import plan_cells
from flower_aircomp.experiments.settings import Wishes
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.runtimes.app import App
from tests.support import ROOT
from tests.tasks.files import pictures

CLEAN = '# Réglages\ncode = "balanced:base=3,digits=3"\n'
CLEAN += 'snr-db = -2.5\ndiagnostics = false\nmodel = "cnn"\n'
WANTED = {"code": "balanced:base=3,digits=3", "snr-db": -2.5, "diagnostics": False, "model": "cnn"}


def resolve(*assignments, app=None, file=None):
    return Wishes.gather(app, file, assignments).resolve().config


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
    assert from_file(CLEAN.replace(clean, typed)) == resolve() | WANTED
    assert (
        resolve(*(line.split("#")[0] for line in CLEAN.replace(clean, typed).splitlines()[1:]))
        == resolve() | WANTED
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("snr-db = 2,5", "snr-db='2,5'.*comma"),
        ("snr-db = 1\nsnr_db = 1", "given twice, as 'snr-db' and as 'snr_db'"),
        ("seed = 1\nseed = 2", "line 2: the key is given twice"),
        ("snr-db 20", "line 1"),
        ('code = "nested', "line 1"),
        ("snr-db = [1, 2]", "snr-db=.1, 2. is not valid"),
        ('dataset = "données"'.encode("cp1252"), "line 1: the text is not UTF-8"),
        ("[aircomp]\nformat-version = 2", "format-version 2"),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_cause(from_file, text, cause):
    with pytest.raises(SettingError, match=cause):
        from_file(text)


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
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
        ("min-heard=2", "does not declare"),
    ):
        with pytest.raises(SettingError, match=cause):
            resolve(assignment, app=numpy_app)


def test_the_defaults_agree_and_every_setting_is_documented():
    defaults, declared = AirSettings().to_config(), App().defaults
    assert {key: declared[key] for key in defaults} == defaults | {"diagnostics": True}
    assert AirCompStrategy(FedAvg()).aircomp.settings == AirSettings()
    page = (ROOT / "docs/settings.md").read_text()
    assert [key for key in declared if f"`{key}`" not in page] == []


def test_the_grid(tmp_path):
    (tmp_path / "grid.toml").write_text('model = "cnn"\n[vary]\nseed = [0, 1]\nsnr_db = [1, 2, 3]')
    typed = ["code=none", "code=balanced:base=3,digits=3", "snr-db=10,20 dB,20"]
    cells = plan_cells(Wishes.gather(config_file=tmp_path / "grid.toml"), typed)
    assert len({cell.name for cell in cells}) == len(cells) == 8
    assert cells[-1].label == "seed=1 snr-db=20 code=balanced:base=3,digits=3"
    assert {cell.experiment.config["model"] for cell in cells} == {"cnn"}


def test_a_setting_without_effect_is_named():
    def warnings(*assignments):
        return Wishes.gather(assignments=assignments).resolve().warnings()

    assert warnings("proximal-mu=5") == ["proximal-mu has no effect with strategy=fedavg."]
    assert not warnings("proximal-mu=5", "strategy=fedprox", "update=gradient")
