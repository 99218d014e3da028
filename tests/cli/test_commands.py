import csv
import io
import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from flower_aircomp import run
from flower_aircomp.runtimes.app import App
from tests.support import ROOT, aircomp, assert_rate, doc_block, model_of, rounds_of, sets

COLUMNS = "code clients snr_db values errors error_rate ci_low ci_high theory "
COLUMNS += "upper_bound mse uses_per_value mean_power peak_power total_mse"


def test_the_default_run_learns_and_writes_its_folder(tmp_path):
    done = aircomp("run", cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    rows, config = rounds_of(folder), tomllib.loads((folder / "config.toml").read_text())
    assert [row["round"] for row in rows] == list(range(1, 21))
    assert rows[-1]["accuracy"] >= 0.95
    assert f"{rows[-1]['accuracy']:.4g}" in done.stdout
    assert {row["aircomp-heard"] for row in rows} == {10}
    assert (config["code"], config["aircomp"]["format-version"]) == ("balanced", 4)
    assert sum(len(data) for _, data in model_of(folder).values()) == 4 * 4810
    assert (folder / "report.html").read_text().count("<figure") == 8
    assert (folder / "figures/received-samples.pdf").exists()

    before = (folder / "rounds.jsonl").read_bytes()
    assert "already holds a run" in aircomp("run", "--out", folder, status=1).stderr
    assert (folder / "rounds.jsonl").read_bytes() == before


@pytest.mark.slow
def test_the_summary_tells_of_skipped_rounds_and_of_clipping(numpy_app, tmp_path):
    settings = sets(channel="rayleigh:threshold=1.5", bound=1e-9, num_clients=2)
    printed = aircomp("run", numpy_app, *settings, "--out", tmp_path / "run").stdout
    skipped = sum(row["aircomp-heard"] == 0 for row in rounds_of(tmp_path / "run"))
    assert f"to change the model: {skipped}." in printed
    assert "The bound clipped" in printed


def test_help_and_version():
    assert "[required]" in (printed := aircomp("plan", "-h").stdout)
    assert "\\" not in printed
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert aircomp("--version").stdout == f"flower-aircomp {version}\n"


@pytest.mark.slow
def test_a_diverging_model_ends_with_that_diagnosis(tmp_path):
    settings = sets(learning_rate=1e30, num_clients=2)
    assert "diverged" in aircomp("run", *settings, "--out", tmp_path, status=1).stderr
    assert rounds_of(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["run", "--set", "snrdb=3"], 2, "Did you mean 'snr-db'?"),
        (["run", "--runtime", "dokcer"], 2, "Did you mean 'docker'?"),
        (["run", "--runtime", "docker"], 1, "No Docker engine"),
        (["run", "nowhere"], 2, "is no Flower app"),
        (["run", "--resume", "."], 1, "is no run folder"),
        (["compare", "--vary", "code=balanced,nestd"], 2, "Did you mean 'nested'?"),
        (["sweep", "--code", "nested:prime=29"], 2, "too small"),
        (["sweep", "--channel", "awgn", "--channel", "rayleigh"], 2, "one --channel"),
        (["sweep", "--code", "analog", "--clients", "10000000000", "--values", "10"], 2, "limit"),
        (["plan", "--clients", "10000000000", "--snr-db", "9", "--uses", "2"], 2, "limit"),
        (["sweep", "--values", "1e18"], 2, "max-errors"),
        (["sweep", "--plot", "plot.doc"], 2, ".png"),
    ],
)
def test_bad_input_gets_one_line_and_starts_nothing(tmp_path, arguments, status, cause):
    env = {"DOCKER_HOST": f"unix://{tmp_path}/none"}
    (line,) = aircomp(*arguments, status=status, cwd=tmp_path, env=env).stderr.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_compare_goes_past_a_failure_and_skips_what_has_finished(numpy_app, tmp_path):
    arguments = ["compare", numpy_app, *sets(num_server_rounds=3, num_clients=2)]
    arguments += ["--vary", "code=nested:prime=29", "--vary", "code=none,balanced:base=3,digits=3"]
    first = aircomp(*arguments, status=1, cwd=tmp_path)
    assert "1/3 code=nested:prime=29: FAILED" in first.stdout
    assert "1 of 3 runs failed" in first.stderr
    (folder,) = (tmp_path / "runs").iterdir()
    stamps = {file: file.stat().st_mtime_ns for file in folder.glob("*/model.npz")}
    second = aircomp(*arguments, "--resume", status=1, cwd=tmp_path)
    assert second.stdout.count("skipped)") == len(stamps) == 2
    assert stamps == {file: file.stat().st_mtime_ns for file in stamps}
    table = (folder / "summary.csv").read_text()
    assert [row["unfinished"] for row in csv.DictReader(io.StringIO(table))] == ["1", "0", "0"]
    aircomp("report", folder, "--out", tmp_path / "again")
    again = (tmp_path / "again/summary.csv").read_text()
    assert sorted(again.splitlines()) == sorted(table.splitlines())


def test_sweep_prints_its_rows_alone(tmp_path):
    arguments = ["sweep", "--code", "balanced", "analog", "--code", "nested:levels=9,shaping=z"]
    arguments += ["--clients", "1,3", "--snr-db", "20", "--snr-db", "inf", "--values", "5e4"]
    done = aircomp(*arguments, "--format", "json", "--plot", tmp_path / "plot.png")
    rows = json.loads(done.stdout)
    assert (len(rows), list(rows[0])) == (12, COLUMNS.split())
    assert_rate(rows[0]["errors"], rows[0]["values"], 0.0246844)
    assert "12/12" in done.stderr
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    table = csv.DictReader(io.StringIO(aircomp(*arguments, "--format", "csv").stdout))
    assert [(r["code"], float(r["mse"])) for r in table] == [(r["code"], r["mse"]) for r in rows]


@pytest.mark.slow
def test_reproduce_quickly(tmp_path):
    printed = aircomp("reproduce", "--quick", "--out", tmp_path).stdout
    snr_db, _, whole_ensemble, widest = printed.splitlines()[-4].split()
    assert (snr_db, whole_ensemble, widest) == ("20", "2", "2")
    rows = np.genfromtxt(tmp_path / "error-rates.csv", delimiter=",", names=True)
    assert (len(rows), rows["prime"].max()) == (34, 24001)
    for row in rows:
        assert_rate(row["balanced"] * row["samples"], row["samples"], row["balanced_theory"])
        assert row["nested_min"] <= row["nested_median"] <= row["nested_max"]
    assert {path.name for path in tmp_path.glob("*.png")} == {"figure-2.png", "many-clients.png"}


@pytest.mark.slow
def test_plan_says_when_analog_wins():
    arguments = ("plan", "--clients", 2, "--uses", 2, "--snr-db")
    low, high = aircomp(*arguments, 10).stdout, aircomp(*arguments, 45).stdout
    assert "Analog transmission wins" in low
    assert low.endswith("--set code=analog:repeat=2,power=average\n")
    assert "wins" not in high
    assert all(word in high for word in ("formula", "simulation", "uniform"))


@pytest.mark.slow
def test_the_documented_code_installs_and_trains(numpy_app, tmp_path):
    source = doc_block("docs/own-scheme.md", "(DigitalCode)")
    assert len(source.splitlines()) < 50
    (package := tmp_path / "package").mkdir()
    (package / "pam_code.py").write_text(source)
    (package / "pyproject.toml").write_text(doc_block("docs/own-scheme.md", "entry-points"))
    install = "-m pip install --quiet --no-index --no-deps --no-build-isolation --target"
    subprocess.run([sys.executable, *install.split(), tmp_path / "site", package], check=True)
    env = {"PYTHONPATH": str(tmp_path / "site")}
    check = doc_block("docs/own-scheme.md", "check_code(")
    subprocess.run([sys.executable, "-c", check], env=env, check=True)

    assert "pam:levels=9,repeat=1" in aircomp("codes", env=env).stdout
    assert (
        "pam:levels=17"
        in aircomp("sweep", "--code", "pam:levels=17", "--values", 99, env=env).stdout
    )
    assert "\npam" in aircomp("plan", "--clients", 2, "--snr-db", 20, "--uses", 1, env=env).stdout
    aircomp("run", numpy_app, *sets(code="pam:repeat=3"), "--out", tmp_path / "run", env=env)
    last = rounds_of(tmp_path / "run")[-1]
    assert last["aircomp-channel-uses"] == 3 * 510
    assert last["accuracy"] > 0.9


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("import flower_aircomp.cli", "flwr numpy numba grpc pydantic torch"),
        ("from flower_aircomp import aircomp_mod", "numba scipy matplotlib torch"),
        ("from flower_aircomp import AirCompStrategy, recorded", "matplotlib sklearn torch"),
        ("import flower_aircomp.emulator.server", "flwr flower_aircomp.codes"),
    ],
)
def test_imports_stay_light(statement, unwanted):
    script = f"{statement}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT).split()
    assert not set(unwanted.split()) & set(loaded)


@pytest.mark.parametrize(
    "settings",
    [
        {"cell": "disc", "channel": "rayleigh", "transceiver": "select", "fraction_train": 0.5},
        {"groups": 2, "compression": "rotate", "error_feedback": True, "bound": "previous"},
        {"privacy": "gaussian:clip=0.2", "code": "analog:power=average"},
        {"seed": 1, "snr_db": "inf", "code": "analog", "reply": "update", "min_heard": 2},
    ],
)
@pytest.mark.slow
def test_every_setting_changes_a_new_apps_run(numpy_app, tmp_path, settings):
    def model(name, **own):
        return model_of(
            run(numpy_app, out=tmp_path / name, runtime="inline", num_server_rounds=2, **own).path
        )

    assert model("changed", **settings) != model("plain")
    declared = {key.removeprefix("aircomp-") for key in App(numpy_app).defaults}
    assert {key.replace("_", "-") for key in settings} - {"reply"} <= declared
