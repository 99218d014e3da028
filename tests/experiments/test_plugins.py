"""A user's own stages and model in runs."""

import runpy
import shutil
import sys

import numpy as np
import pytest

from flower_aircomp import AirComp, AirCompError, compare, load, run
from flower_aircomp.base.text.digests import digest_of_files, files_under
from flower_aircomp.base.user_code.user_modules import with_imports
from flower_aircomp.experiments.functions import resume
from tests.support import ROOT, aircomp, doc_block, model_of, sets

QUICK = {"runtime": "inline", "num_server_rounds": 1, "num_clients": 2}
SCALED = """
from pathlib import Path

import numpy as np
from my_helper import FACTOR

from flower_aircomp.transceivers import Design, Transceiver

TABLE = np.load(Path(__file__).parent / "table.npy")
with open(Path(__file__).parent / "loaded.txt", "a") as log:
    log.write("!")


class Scaled(Transceiver):
    name = "scaled"

    gain: float = 1.0

    def design(self, estimates, weights, noise):
        return Design(1, self.gain * FACTOR * TABLE[0])
"""
NET = """
import math

from torch import nn


class Net(nn.Sequential):
    def __init__(self, shape, classes):
        layers = nn.Linear(math.prod(shape), 9), nn.BatchNorm1d(9), nn.Dropout()
        super().__init__(nn.Flatten(), *layers, nn.LazyLinear(classes))
        self[1].bias.requires_grad_(False)
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "my_helper.py").write_text("FACTOR = 1.0\n")
    np.save(tmp_path / "table.npy", [1.0])
    (tmp_path / "mine.py").write_text(SCALED)
    return tmp_path / "mine.py"


FAR = """
import importlib, sys
from typing import ClassVar
from pathlib import Path

from flower_aircomp.transceivers import Design, Transceiver

sys.path.insert(0, str(Path(__file__).parent / "lib"))
import added
import deep.er.helper


class Far(Transceiver):
    name = "far"
    equalizes: ClassVar = False

    def design(self, estimates, weights, noise):
        number = float((Path(__file__).parent / "data" / "g.txt").read_text())
        return Design(1, number * added.X * deep.er.helper.X * importlib.import_module("late").X)
"""


@pytest.mark.parametrize("edited", range(4))
def test_an_edit_is_seen_wherever_the_file_lies(tmp_path, edited):
    names = "data/g.txt", "lib/added.py", "deep/er/helper.py", "late.py"
    for file in map(tmp_path.joinpath, names):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("X = 1" if file.suffix == ".py" else "1")
    (tmp_path / "far.py").write_text(FAR)
    settings, seen = {"code": "analog", "transceiver": "far"}, []
    for _ in range(2):
        got = AirComp(plugins="far.py", snr_db=np.inf, **settings).aggregate([np.ones(1)])
        seen.append(got.mean[0])
        (file := tmp_path / names[edited]).write_text(file.read_text().replace("1", "0.5"))
    assert seen == pytest.approx([1, 0.5])


def test_a_run_leaves_an_objects_class_as_it_was(numpy_app):
    exec(doc_block("docs/own-scheme.md", "class Queue"), names := {"__name__": "__main__"})
    before = names["Queue"].decide
    run(numpy_app, transceiver=names["Queue"](), code="analog", out="run", **QUICK)
    assert names["Queue"].decide is before


@pytest.mark.slow
def test_a_resumed_run_takes_its_copy_and_keeps_the_state(numpy_app, tmp_path):
    settings = {"transceiver": "turns", "compression": "blend", "channel": "rayleigh"}
    settings |= {"plugins": shutil.copy(ROOT / "tests/stages.py", tmp_path), "num_clients": 5}
    whole = run(numpy_app, out="whole", num_server_rounds=4, diagnostics=False, **settings)
    run(numpy_app, out="cut", num_server_rounds=2, runtime="inline", **settings)
    (tmp_path / "stages.py").unlink()
    resumed = resume(tmp_path / "cut", None, None, 4)
    assert model_of(resumed.path) == model_of(whole.path)
    assert (resumed.clients["heard"].tolist(), resumed.warnings) == ([2, 2, 2, 1, 1], [])


@pytest.mark.slow
def test_a_report_runs_no_plugin_and_knows_its_options(numpy_app, mine, tmp_path):
    vary = {"transceiver.gain": [1, 1 + 1e-9]}
    compare(vary, numpy_app, plugins="mine.py", transceiver="scaled", out="grid", **QUICK)
    marks = {file: file.read_text() for file in tmp_path.rglob("loaded.txt")}
    aircomp("report", "grid", "--x", "transceiver.gain")
    assert {file: file.read_text() for file in tmp_path.rglob("loaded.txt")} == marks


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("x = 1", "defines no code"),
        ("1 / 0", r'(?s)mine.py", line 1.*ZeroDivisionError'),
        (SCALED.replace('"scaled"', '"weakest"'), "a name of its own"),
        (SCALED + "class Second(Scaled): pass", "Second needs a name"),
        (SCALED.replace("return Design", "return Desing"), r"(?s)In your code.*in design.*Desing"),
    ],
)
def test_a_faulty_plugin_is_named(numpy_app, mine, source, cause):
    mine.write_text(source)
    with pytest.raises(AirCompError, match=cause):
        run(numpy_app, plugins=mine, transceiver="scaled", out="run", **QUICK)


def test_data_behind_a_link_is_in_the_fingerprint(tmp_path):
    for name in ("data", "elsewhere"):
        (tmp_path / name).mkdir()
    (tmp_path / "data/linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere/loop").symlink_to(tmp_path / "data")
    prints = set()
    for text in "ab":
        (tmp_path / "elsewhere/file").write_text(text)
        prints.add(digest_of_files(files := list(files_under(tmp_path / "data"))))
    assert (len(prints), len(files)) == (2, 1)


@pytest.mark.slow
def test_a_users_model_repeats_in_each_runtime(tmp_path):
    (tmp_path / "net.py").write_text(NET)
    exec(NET, names := {"__name__": "__main__"})
    settings = {"num_server_rounds": 2, "num_clients": 2, "batch_size": 718, "local_epochs": 9}
    local = run(model="net.py:Net", out="local", **settings)  # its last batch has one sample
    inline = run(model=names["Net"], out="inline", runtime="inline", **settings)
    assert model_of(local.path) == model_of(inline.path)
    assert local.rows[-1]["accuracy"] > 0.2
    assert local.model["2.running_mean"].any()
    shares = [local.rows[-1][f"class-accuracy-{label}"] for label in range(10)]
    assert min(shares) < local.rows[-1]["accuracy"] < max(shares)
    with pytest.raises(AirCompError, match="not 23 rows of 10"):
        run(model=lambda shape, classes: names["Net"](shape, 3), **QUICK)


@pytest.mark.slow
def test_the_commands_take_a_plugin(numpy_app, tmp_path):
    for name in ("stages.py", "release/pam_code.py"):
        shutil.copy(ROOT / "tests" / name, tmp_path)
    plugins = ["--plugin", "stages.py", "--plugin", "pam_code.py"]
    assert {"turns", "blend", "pam:levels=9,repeat=1"} <= set(
        aircomp("list", *plugins).stdout.split()
    )
    assert "pam" in aircomp("plan", "--clients", 2, "--snr-db", 20, "--uses", 1, *plugins).stdout
    aircomp("sweep", "--code", "pam", "--transceiver", "turns", "--values", 99, *plugins)
    settings = sets(code="pam", compression="blend", num_clients=2, num_server_rounds=1)
    for runtime in ("superlink", "inline"):
        aircomp("run", numpy_app, *settings, *plugins, "--runtime", runtime, "--out", runtime)
    assert model_of("superlink") == model_of("inline")


@pytest.mark.slow
def test_the_example_compares_an_object(tmp_path):
    script = ROOT / "examples/own_scheme.py"
    study = runpy.run_path(str(script), run_name="__main__")["study"]
    assert len(list(tmp_path.glob("runs/own-scheme/*/config.toml"))) == 6
    assert study.summary["accuracy"].min() > 0.85
    assert set(study.rounds.query("transceiver == 'aged'")["aircomp-heard"]) == {5}
    assert "Mine" in (tmp_path / "own-scheme.csv").read_text()


@pytest.mark.parametrize("helper", ["yaml.py", "yaml/__init__.py"])
def test_a_helper_with_the_name_of_a_library_is_the_users(tmp_path, helper):
    (tmp_path / helper).parent.mkdir(exist_ok=True)
    (tmp_path / helper).write_text("FACTOR = 1")
    (tmp_path / "mine.py").write_text("import numpy, yaml")
    assert with_imports(tmp_path / "mine.py").keys() == {"mine.py", helper}


BESIDE = """
from pathlib import Path

from flower_aircomp.transceivers import Design, Transceiver


class Beside(Transceiver):
    name = "beside"

    def design(self, estimates, weights, noise):
        from levels import reading

        level = reading.first(Path(__file__).parent) * reading.first(reading.HERE)
        return Design(level, 1.0, level)
"""
READING = """
from pathlib import Path

HERE = Path(__file__).parent


def first(folder):
    return next((float(file.read_text()) for file in folder.glob("*.dat")), 1.0)
"""


@pytest.fixture
def beside(tmp_path):
    """A plugin and its helper, which each glob their own folder. Together they cost 20 dB."""
    (tmp_path / "scheme/levels").mkdir(parents=True)
    (tmp_path / "scheme/beside.py").write_text(BESIDE)
    (tmp_path / "scheme/levels/__init__.py").touch()
    (tmp_path / "scheme/levels/reading.py").write_text(READING)
    (tmp_path / "scheme/a.dat").write_text("0.5")
    (tmp_path / "scheme/levels/b.dat").write_text("0.2")
    return {"plugins": "scheme/beside.py", "transceiver": "beside", "code": "analog", "snr_db": 30}


@pytest.mark.parametrize(
    "runtime", ["inline", "local", pytest.param("superlink", marks=pytest.mark.slow)]
)
def test_a_plugin_finds_the_files_beside_it(numpy_app, beside, runtime):
    result = run(numpy_app, out="run", **beside, **QUICK | {"runtime": runtime})
    assert result.rounds["aircomp-effective-snr-db"].tolist() == pytest.approx([10])


def test_a_resumed_plugin_is_its_copy_at_its_original_place(numpy_app, beside, tmp_path):
    run(numpy_app, out="run", **beside, **QUICK)
    for edited in ("beside.py", "levels/reading.py"):
        (tmp_path / "scheme" / edited).write_text("1 / 0")
    resumed = resume(tmp_path / "run", None, None, 2)
    assert resumed.rounds["aircomp-effective-snr-db"].tolist() == pytest.approx([10, 10])
    assert not (tmp_path / "run/earlier").exists()
    shutil.rmtree(tmp_path / "scheme")
    with pytest.raises(AirCompError, match=r"uses __file__ .* does not exist here"):
        resume(tmp_path / "run", None, None, 3)
    assert load("run").members[0].finished


def test_an_archive_that_a_stage_holds_stays_open(numpy_app):
    np.savez("held.npz", gain=1.0)
    with np.load("held.npz") as held:
        source = BESIDE.replace("return Design(level", "return Design(HELD['gain']")
        exec(source, names := {"__name__": "__main__", "HELD": held})
        with pytest.raises(ValueError, match="cannot be sent"):
            run(numpy_app, transceiver=names["Beside"](), code="analog", out="run", **QUICK)
        assert held["gain"] == 1
