"""Any one edit of what a run uses is noticed, and a run with no edit is reused."""

import ast
import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from flower_aircomp import AirComp, load, run
from flower_aircomp.experiments import comparison, launcher
from flower_aircomp.experiments.grid import plan_grid, read_grid
from flower_aircomp.experiments.objects import pickle_by_value
from flower_aircomp.experiments.pickle_identity import PickleIdentity
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.experiments.turns import turn
from tests.support import ROOT, model_of, rounds_of

QUICK = {"runtime": "inline", "num_server_rounds": 1, "num_clients": 2, "code": "analog"}
CELL = """
import enum, functools
from dataclasses import dataclass
from typing import ClassVar

import numba
import numpy as np
import torch

from flower_aircomp.transceivers import Design, Transceiver

TENSOR = torch.tensor([1 + 2j, 3j])
LAYER = torch.nn.Linear(1, 1).requires_grad_(False)
torch.nn.init.constant_(LAYER.weight, 2.0), torch.nn.init.constant_(LAYER.bias, 0.5)
TABLE = {"levels": np.array([0.5, 4.0]), "names": {"a", "b", "c"}}
WAVE = np.sin
ROUNDED = functools.partial(np.round, decimals=3)


class Mode(enum.Enum):
    LOW = 1


@dataclass
class Limits:
    top: float = 7.0


def scaled(factor):
    return lambda value, shift=0.0: value * factor + shift


DOUBLED = scaled(2)


@numba.njit
def compiled(value):
    return value + 6


class Base(Transceiver):
    name = "base"

    def inherited(self):
        return np.cos(5)


class Mine(Base):
    name = "mine"

    gain: float = 1.5
    model_table: ClassVar = np.array([8, 9])
    _private: int = 11

    def model_level(self):
        return np.sin(0.25) - self._private

    @staticmethod
    def fixed():
        return max(12, 13)

    @property
    def derived(self):
        return Limits().top * Mode.LOW.value

    def design(self, estimates, weights, noise):
        level = WAVE(TABLE["levels"][0]) + TENSOR.abs().sum().item() + LAYER.weight.item()
        level = level + self.model_level() + DOUBLED(compiled(1)) + self.inherited()
        return Design(1, ROUNDED(level) * self.gain)
"""
_OTHER_NAMES = {"sin": "cos", "cos": "sin", "max": "min", "abs": "angle", "round": "around"}


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def identity(source, file="<cell>"):
    exec(compile(source, file, "exec"), names := {"__name__": "__main__"})
    return PickleIdentity(pickle_by_value(names["Mine"])[0]).digest


def edit(node):
    """Change a constant, a name or an operator in place. False for any other node."""
    if isinstance(node, ast.Constant) and type(node.value) in (int, float, complex):
        node.value = 2 * node.value + 1
    elif isinstance(node, ast.Attribute) and node.attr in _OTHER_NAMES:
        node.attr = _OTHER_NAMES[node.attr]
    elif isinstance(node, ast.Name) and node.id in _OTHER_NAMES:
        node.id = _OTHER_NAMES[node.id]
    elif isinstance(node, ast.BinOp):
        node.op = ast.Add() if isinstance(node.op, ast.Sub) else ast.Sub()
    elif isinstance(node, ast.Set):
        node.elts.pop()
    else:
        return False
    return True


def test_every_single_edit_of_a_notebooks_class_changes_its_identity():
    edits = {identity(CELL): "none"}
    for place in range(len(list(ast.walk(ast.parse(CELL))))):
        tree = ast.parse(CELL)
        node = list(ast.walk(tree))[place]
        if edit(node):
            change = f"line {node.lineno}: {ast.unparse(node)}"
            assert edits.setdefault(identity(ast.unparse(tree)), change) is change
    assert len(edits) > 40


def test_comments_lines_and_unused_names_are_no_part_of_it():
    assert identity(CELL) == identity(f"# a comment\n\n{CELL}\nunused = 3", "<another cell>")


@pytest.mark.slow
def test_an_unchanged_notebook_skips_its_cells_in_a_new_kernel(numpy_app):
    last = f"compare({{'seed': [0]}}, {str(numpy_app)!r}, transceiver=Mine(), out='a', **{QUICK})"
    script = f"{CELL}\nfrom flower_aircomp import compare\n{last}\nMine().design(1, 1, 1)\n{last}"
    skipped = []
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed}
        said = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
        skipped.append(said.count("finished earlier"))
    assert skipped == [1, 2]


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="The stored pickle holds bytecode.")
@pytest.mark.parametrize(("level", "reused"), [("0.25", True), ("0.75", False)])
@pytest.mark.slow
def test_an_objects_cell_that_0_3_stored_is_reused(level, reused, capsys):
    shutil.unpack_archive(ROOT / "tests/stored/9ba55b8/notebook.zip")
    cell = (ROOT / "tests/release/notebook.py").read_text().replace("0.25", level)
    exec(cell, {"__name__": "__main__"})
    assert ("finished earlier" in capsys.readouterr().out) == reused


class Played(launcher.Watcher):
    """A comparison of one cell, without the report, which takes longer than the run."""

    def __init__(self, app, seeds=(0,), **settings):
        self.ran = False
        self.warnings = ""
        settings = QUICK | settings
        runtime = settings.pop("runtime")
        with turn():
            requested = RequestedSettings.gather(app, None, list(settings.items()), runtime)
            cells = plan_grid(requested, read_grid(requested, [("seed", seeds)]))
            (folder,) = comparison.compare(cells, Path("grid"), self, self.ended)
        self.path = folder.path

    def started(self, experiment, folder):
        self.ran = True

    def warn(self, message):
        self.warnings += message

    def ended(self, cell, folder, error):
        assert error is None


def write_hdf5(path, number):
    with h5py.File(path, "w") as file:
        file["gain"] = number


def write_database(path, number):
    Path(path).unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute(f"create table gains as select {number}")


def write_text(path, number):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(str(number))


READING = """
import sqlite3
from pathlib import Path

import numpy as np

from flower_aircomp.transceivers import Design, Transceiver


class Reading(Transceiver):
    name = "reading"

    def design(self, estimates, weights, noise):
        return Design(1, float({}))
"""
FILES = {
    "g.dat": (write_text, "np.loadtxt('g.dat')"),
    "g.tsv": (write_text, "Path('G.TSV'.lower()).read_text()"),
    "gains/7": (write_text, "max(Path('gains').iterdir()).read_text()"),
    "g.hdf5": (write_hdf5, "__import__('h5py').File('g.hdf5')['gain'][()]"),
    "g.db": (
        write_database,
        "sqlite3.connect('g.' + 'DB'.lower()).execute('select * from gains').fetchone()[0]",
    ),
    "g.parquet": (
        lambda path, number: pd.DataFrame({"gain": [number]}).to_parquet(path),
        "__import__('pyarrow.parquet').parquet.read_table('g.parquet')['gain'][0].as_py()",
    ),
}


def stage_settings(source, form):
    if form == "object":
        exec(source, names := {"__name__": "__main__"})
        return {"transceiver": names["Reading"]()}
    Path("plugins").mkdir()
    Path("plugins/reading.py").write_text(source)
    return {"transceiver": "reading", "plugins": "plugins/reading.py"}


@pytest.mark.parametrize(
    ("name", "form", "runtime"),
    [
        *((name, form, "inline") for name in ("g.tsv", "g.dat") for form in ("plugin", "object")),
        ("gains/7", "plugin", "inline"),
        ("g.db", "object", "inline"),
        pytest.param("g.hdf5", "object", "inline", marks=pytest.mark.slow),
        pytest.param("g.parquet", "plugin", "inline", marks=pytest.mark.slow),
        pytest.param("g.tsv", "plugin", "local", marks=pytest.mark.slow),
    ],
)
def test_a_data_file_counts_by_its_bytes_however_it_is_read(numpy_app, name, form, runtime):
    write, expression = FILES[name]
    write(name, 1.0)
    settings = stage_settings(READING.format(expression), form) | {"runtime": runtime}
    first = Played(numpy_app, **settings)
    os.utime(name)
    assert not Played(numpy_app, **settings).ran
    write(name, 2.0)
    second = Played(numpy_app, **settings)
    assert f"The file {name} " in second.warnings
    assert model_of(first.path) != model_of(second.path)


def test_a_module_under_src_is_read_anew_within_the_same_second(numpy_app):
    module = numpy_app / "src/fl/rate.py"
    module.parent.mkdir(parents=True)
    client = numpy_app / "client.py"
    path = "import sys\nsys.path.append(__file__.replace('client.py', 'src'))\n"
    source = client.read_text().replace('context.run_config["learning-rate"]', "RATE")
    client.write_text(f"{path}from fl.rate import RATE\n{source}")
    accuracies = []
    for rate in ("0.5", "0.0"):
        module.write_text(f"RATE = {rate}")
        os.utime(module, (1e9, 1e9))
        accuracies.append(rounds_of(Played(numpy_app, code="none").path)[0]["accuracy"])
    assert accuracies[0] > 0.8 > 0.2 > accuracies[1]


def test_what_an_app_writes_is_no_input(numpy_app):
    with (numpy_app / "server.py").open("a") as server:
        server.write("open('log.txt', 'a').write('!')\n")
        server.write("np.save('last.npy', np.random.default_rng().random())\n")
        server.write("np.load('last.npy')\n")
    ran = [Played(numpy_app, num_clients=clients).ran for clients in (2, 3, 2, 3)]
    assert ran == [True, True, False, False]


def with_rate(app, lines):
    """Let the app's clients take their learning rate from these lines."""
    client = app / "client.py"
    source = client.read_text().replace('context.run_config["learning-rate"]', "RATE")
    client.write_text(f"from pathlib import Path\n{lines}\n{source}")


def test_a_cache_that_one_run_made_is_an_input_of_all(numpy_app):
    cache = "CACHE = Path('RATE'.lower())\nCACHE.exists() or CACHE.write_text('0.5')"
    with_rate(numpy_app, f"{cache}\nRATE = float(CACHE.read_text())")
    Played(numpy_app)
    assert not Played(numpy_app).ran
    Path("rate").write_text("0.1")
    Played(numpy_app, seeds=[1])
    assert load("grid").summary["seeds"].tolist() == [1, 1]
    assert Played(numpy_app).ran
    assert sorted(load("grid").summary["seeds"]) == [1, 2]


def test_a_named_link_that_leads_elsewhere_is_noticed(numpy_app):
    with_rate(numpy_app, "RATE = float((Path('current').resolve() / str(7)).read_text())")
    for version in ("1", "2"):
        write_text(f"{version}/7", f"0.{version}")
        Path("current").unlink(missing_ok=True)
        Path("current").symlink_to(version)
        assert [Played(numpy_app).ran for _ in range(2)] == [True, False]


def test_a_named_file_that_appears_is_noticed(numpy_app):
    with_rate(numpy_app, "RATE = 0.1 if Path('slow.flag').exists() else 0.5")
    assert [Played(numpy_app).ran for _ in range(2)] == [True, False]
    Path("slow.flag").touch()
    assert Played(numpy_app).ran


def test_a_copy_that_a_kill_cut_short_is_made_again(numpy_app):
    settings = stage_settings(READING.format(1), "plugin")
    folder = Played(numpy_app, **settings).path
    model = model_of(folder)
    for name in (".finished", "checkpoint.npz", "model.npz", "rounds.jsonl"):
        (folder / name).unlink()
    (folder / "plugins/reading.py").write_text("import sqli")
    assert Played(numpy_app, **settings).path == folder
    assert model_of(folder) == model


def test_a_file_that_a_stage_holds_stays_open():
    Path("held.txt").write_text("1")
    with Path("held.txt").open() as held:
        exec(READING.format("HELD.readable()"), names := {"__name__": "__main__", "HELD": held})
        AirComp(code="analog", transceiver=names["Reading"]()).aggregate([np.ones(2)])
        pickle_by_value(names["Reading"])
        assert held.read() == "1"


def test_an_archive_that_a_stage_holds_stays_open(numpy_app):
    np.savez("held.npz", gain=1.0)
    with np.load("held.npz") as held:
        exec(READING.format("HELD['gain']"), names := {"__name__": "__main__", "HELD": held})
        with pytest.raises(ValueError, match="cannot be sent"):
            run(numpy_app, transceiver=names["Reading"](), out="run", **QUICK)
        assert held["gain"] == 1
