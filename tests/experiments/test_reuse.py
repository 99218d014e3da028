"""A comparison never shows a stale result, loses none, and mixes no two versions of code."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

from flower_aircomp import AirCompError, load, run
from flower_aircomp.experiments import comparison, launcher
from flower_aircomp.experiments.grid import Grid
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.experiments.stored_runs import StoredRuns
from flower_aircomp.experiments.thread_lock import turn
from tests.support import aircomp, model_of, rounds_of, sets

pytestmark = pytest.mark.usefixtures("without_report")

QUICK = {"num_server_rounds": 2, "num_clients": 2, "code": "analog", "snr_db": 30}
LEVEL = """
import functools
import os
from pathlib import Path

from flower_aircomp.transceivers import Design, Transceiver


@functools.cache
def cached():
    return float(Path("level.txt").read_text())


class Level(Transceiver):
    name = "level"

    def design(self, estimates, weights, noise):
        return Design({0}, 1.0, {0})
"""
PLUGIN = {"plugins": "level.py", "transceiver": "level"}


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


class Compared(launcher.Watcher):
    """A comparison in the folder `grid`, without the report, which takes longer than its runs."""

    def __init__(self, app=None, vary=None, resume=False, stop_at=None, **settings):
        self.ran = 0
        self.said = ""
        self.errors = []
        self.stop_at = stop_at
        with turn():
            requested = RequestedSettings.gather(
                app, None, list((QUICK | settings).items()), "inline", 1
            )
            axes = list((vary or {"seed": [0]}).items())
            points = Grid(requested, axes).points()
            stored = StoredRuns(Path("grid"), resume)
            folders = comparison.compare(points, stored, self, self.ended)
        self.paths = [folder.path for folder in folders]

    def started(self, experiment, folder):
        self.ran += 1

    def round_ended(self, folder, row):
        if self.ran == self.stop_at:
            raise KeyboardInterrupt

    def note(self, message):
        self.said += message

    def ended(self, point, folder, error):
        self.errors += [error] * bool(error)


def snrs(folder):
    return load(folder).rounds["aircomp-effective-snr-db"].round(6).unique().tolist()


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    "level",
    [
        "float(os.environ['LEVEL'])",
        "(0.1 if Path('quiet.flag').exists() else 1.0)",
        "0.1 ** len(list(Path().glob('*.flag')))",
        "cached()",
    ],
)
def test_a_plugins_run_is_repeated_whatever_it_depends_on(level, monkeypatch):
    Path("level.py").write_text(LEVEL.format(level))
    Path("level.txt").write_text("1")
    monkeypatch.setenv("LEVEL", "1")
    Compared(**PLUGIN)
    Path("quiet.flag").touch()
    Path("level.txt").write_text("0.1")
    monkeypatch.setenv("LEVEL", "0.1")
    assert Compared(resume=True, **PLUGIN).ran == 0
    assert "add --resume" in Compared(**PLUGIN).said
    assert (snrs("grid"), snrs("grid/earlier")) == ([10], [30])


def test_all_earlier_runs_of_the_users_code_move_together_and_ours_stay():
    Path("level.py").write_text(LEVEL.format(1.0))
    both = {"transceiver": ["level", "weakest"]}
    Compared(vary=both | {"seed": [0, 1, 2]}, plugins="level.py")
    before = contents("grid")
    Path("level.py").write_text(LEVEL.format(0.1))
    with pytest.raises(KeyboardInterrupt):
        Compared(vary=both | {"seed": [0, 1]}, plugins="level.py", stop_at=1)
    assert contents("grid") == before

    with pytest.raises(KeyboardInterrupt):
        Compared(vary=both | {"seed": [0, 1]}, plugins="level.py", stop_at=2)
    assert sorted(load("grid/earlier").runs["seed"]) == [0, 1, 2]
    assert Compared(vary=both | {"seed": [0, 1]}, plugins="level.py", resume=True).ran == 1
    rounds = load("grid").rounds
    assert rounds.query("transceiver == 'level'")["aircomp-effective-snr-db"].tolist() == [10] * 4
    assert len(rounds.query("transceiver == 'weakest'")) == 6

    Compared(**PLUGIN)
    with pytest.raises(AirCompError, match="several versions"):
        load("grid/earlier")


def test_a_new_run_that_fails_replaces_nothing():
    Path("level.py").write_text(LEVEL.format(1.0))
    Compared(**PLUGIN)
    Path("level.py").write_text(LEVEL.format("1 / 0"))
    failed = Compared(**PLUGIN)
    assert (failed.paths, snrs("grid")) == ([], [30])
    assert Path(str(failed.errors[0]).split("The logs are in ")[1][:-1], "server.log").exists()


def test_resume_repeats_only_the_runs_of_a_changed_file_and_those_outside_the_grid_move_too():
    Path("level.py").write_text(LEVEL.format(1.0))
    Path("other.py").write_text(LEVEL.format(1.0).replace('"level"', '"other"'))
    plugins = "level.py,other.py"
    Compared(vary={"transceiver": ["level", "other"], "seed": [0, 1]}, plugins=plugins)
    Path("level.py").write_text(LEVEL.format(0.1))
    again = Compared(vary={"transceiver": ["level", "other"]}, plugins=plugins, resume=True)
    assert (again.ran, "The transceiver level has changed" in again.said) == (1, True)
    assert load("grid").runs["transceiver"].value_counts().to_dict() == {"other": 2, "level": 1}


def test_an_object_is_repeated_or_kept_unchecked():
    def stage(level):
        exec(LEVEL.format(level), names := {"__name__": "__main__"})
        names.pop("cached")
        return names["Level"]()

    Compared(transceiver=stage(1.0))
    kept = Compared(transceiver=stage(0.1), resume=True)
    assert (kept.ran, "kept unchecked" in kept.said) == (0, True)
    Compared(transceiver=stage(0.1))
    assert snrs("grid") == [10]


@pytest.mark.parametrize("edited", ["task.py", "rates.json", "table.dat", "data/part", None])
def test_resume_keeps_an_apps_run_unless_its_bundle_or_a_named_file_has_changed(
    numpy_app, edited, monkeypatch
):
    monkeypatch.chdir(numpy_app)  # so that the run folders lie within the app
    project = Path("pyproject.toml").read_text().replace('fab-include = ["/*.py"]', "")
    Path("pyproject.toml").write_text(f'{project}table = "table.dat"\ndata-dir = "data"\n')
    Path("data").mkdir()
    for name in ("rates.json", "table.dat", "data/part", "notes.txt"):
        Path(name).write_text("1")
    Compared(numpy_app)
    with Path(edited or "notes.txt").open("a") as file:
        file.write("\n")
    assert Compared(numpy_app, resume=True).ran == bool(edited)


def test_a_module_is_read_anew_within_the_same_second(numpy_app):
    client = numpy_app / "client.py"
    source = client.read_text().replace('context.run_config["learning-rate"]', "RATE")
    client.write_text(f"from rate import RATE\n{source}")
    accuracies = []
    for rate in ("0.5", "0.0"):
        (numpy_app / "rate.py").write_text(f"RATE = {rate}")
        os.utime(numpy_app / "rate.py", (1e9, 1e9))
        accuracies.append(rounds_of(Compared(numpy_app, code="none").paths[0])[0]["accuracy"])
    assert accuracies[0] > 0.8 > 0.2 > accuracies[1]


def write_table(columns, rows=60):
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=rows)
    table = {"a": rng.normal(labels), "b": rng.normal(size=rows), "label": labels}
    values = np.column_stack([table[name] for name in columns])
    np.savetxt("table.csv", values, "%.4f", ",", header=",".join(columns), comments="")


@pytest.mark.parametrize("change", ["nothing", "data", "gains", "lines", "version", "no version"])
def test_our_own_run_is_kept_only_if_all_is_as_it_was(change):
    write_table(["a", "b", "label"])
    np.save("gains.npy", [1j, 0.5j])
    settings = {"dataset": "table.csv", "channel": "file:path=gains.npy"}
    (folder,) = Compared(**settings).paths
    config = (folder / "config.toml").read_text()
    if change == "data":
        write_table(["a", "b", "label"], rows=61)
    elif change == "gains":
        times = Path("gains.npy").stat()
        np.save("gains.npy", [1j, 0.25j])
        os.utime("gains.npy", ns=(times.st_atime_ns, times.st_mtime_ns))
    elif change == "lines":
        lines = (folder / "rounds.jsonl").read_text().splitlines(keepends=True)
        (folder / "rounds.jsonl").write_text(lines[0])
        assert not load("grid").members[0].finished
    elif change == "version":
        (folder / "config.toml").write_text(config.replace('results = "', 'results = "0'))
    elif change == "no version":
        (folder / "config.toml").write_text(config.replace('results = "', '# "'))
    assert Compared(**settings).ran == (change != "nothing")
    (kept,) = load("grid").members
    assert (kept.finished, len(kept.rows)) == (True, 2)
    assert Path("grid/earlier").exists() == (change != "nothing")


def test_the_warm_process_forgets_a_tables_layout():
    models = []
    for number, columns in enumerate([["a", "b", "label"], ["label", "a", "b"]]):
        write_table(columns)
        result = run(dataset="table.csv", runtime="inline", out=f"run{number}", **QUICK)
        models.append(model_of(result.path))
    assert models[0] == models[1]


def test_folders_side_by_side_pool_only_if_their_files_are_equal():
    for seed, level in enumerate([1.0, 1.0, 0.1]):
        Path("level.py").write_text(LEVEL.format(level))
        run(seed=seed, runtime="inline", out=f"run{seed}", **PLUGIN, **QUICK)
    study = load("run0", "run1", "run2")
    assert study.summary["seeds"].tolist() == [2, 1]
    assert "The transceiver level changed between these runs" in study.warnings[0]


@pytest.mark.parametrize("edited", ["gains.npy", "my_app/task.py"])
def test_a_run_whose_file_is_edited_under_it_is_neither_pooled_nor_kept(numpy_app, edited):
    np.save("gains.npy", [1j, 1j])
    before = Path(edited).read_bytes()

    class Editing(Compared):
        def started(self, experiment, folder):
            super().started(experiment, folder)
            if self.ran == 2:
                Path(edited).write_bytes(before + b"\n")

    settings = {"vary": {"seed": [0, 1]}, "channel": "file:path=gains.npy"}
    Editing(numpy_app, **settings)
    assert load("grid").summary["seeds"].tolist() == [1, 1]
    Path(edited).write_bytes(before)
    assert Compared(numpy_app, resume=True, **settings).ran == 1
    assert load("grid").summary["seeds"].tolist() == [2]


def test_folders_with_another_helper_do_not_pool_and_objects_are_said_to_be_unchecked():
    Path("level.py").write_text("from backoff import X\n" + LEVEL.format("X"))
    exec(LEVEL.format(1.0), names := {"__name__": "__main__"})
    for seed in (0, 1):
        Path("backoff.py").write_text(f"X = 1 / {1 + seed}")
        settings = {"seed": seed, "runtime": "inline", **QUICK}
        run(out=f"plugin/{seed}", **PLUGIN, **settings)
        run(out=f"object/{seed}", transceiver=names["Level"](), **settings)
    assert "The module backoff.py changed" in load("plugin").warnings[0]
    assert "It is an object" in load("object").warnings[0]


@pytest.mark.slow
def test_the_command_takes_resume(numpy_app):
    command = ["compare", numpy_app, "--vary", "seed=0,1", "--runtime", "inline", *sets(**QUICK)]
    aircomp(*command)
    assert aircomp(*command, "--resume").stdout.count("finished earlier") == 2
    repeated = aircomp(*command)
    assert "finished earlier" not in repeated.stdout
    assert "add --resume" in repeated.stderr
    assert len(list(Path().glob("runs/*/earlier/1/report.html"))) == 1
