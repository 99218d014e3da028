"""`run`, `compare`, `load`, `sweep` and `plan`, as Python users call them."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

from flower_aircomp import AirCompError, compare, load, plan, run, sweep
from flower_aircomp.formulas import balanced_error_rate
from flower_aircomp.runtimes.host import HOST
from tests.release.pam_code import Pam
from tests.runtimes.test_local import edit
from tests.support import ROOT, SIGMAS, aircomp, model_of, untimed
from tests.tasks.files import pictures

SMALL = {"num_clients": 3, "num_server_rounds": 2}


def is_idle_host(process):
    """The warm host stays for the next call, and its runs end. Once idle, it ends too."""
    if process.status() == psutil.STATUS_ZOMBIE:
        return True
    if process.pid not in [server._process._process.pid for server in HOST._servers]:
        return False
    return not psutil.wait_procs(process.children(), timeout=10)[1]


def traces():
    handlers = [
        signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGCHLD)
    ]
    others = {child for child in psutil.Process().children() if not is_idle_host(child)}
    return others, dict(os.environ), handlers


@pytest.mark.slow
def test_a_compared_run_is_a_single_one_on_any_workers_and_only_the_host_is_left(tmp_path):
    before = traces()
    settings = {**SMALL, "channel": "rayleigh:threshold=0.5", "error_feedback": True}
    study = compare({"snr_db": np.arange(10, 31, 10)}, out=tmp_path / "grid", **settings)
    one = run(out=tmp_path / "one", snr_db=30, workers=2, **settings)
    assert traces() == before
    assert model_of(study.runs["path"].iloc[-1]) == model_of(one.path)
    assert (one.settings["snr-db"], one.model["1.weight"].shape) == (30, (64, 64))
    assert one.rounds["accuracy"].iloc[-1] == study.summary["accuracy"].iloc[-1]
    assert (tmp_path / "grid/figures/accuracy-by-snr-db.csv").exists()


@pytest.mark.slow
def test_nothing_leaks_between_cells_and_a_crash_takes_only_its_own(numpy_app, tmp_path):
    leak = "import builtins\nbuiltins.seen = getattr(builtins, 'seen', 0) + 1\nassert seen == 1\n"
    for name in ("client.py", "server.py"):
        edit(numpy_app / name, "\napp = ", f"\n{leak}app = ")
    crash = "    context.run_config['seed'] == 1 and __import__('os').abort()\n    rounds = "
    edit(numpy_app / "server.py", "    rounds = ", crash)
    with pytest.raises(AirCompError, match=r"1 of 3 runs failed, the first with: .*status 134"):
        compare({"seed": range(3)}, numpy_app, out=tmp_path / "grid", **SMALL)
    assert load(tmp_path / "grid").runs["finished"].tolist() == [True, False, True]


@pytest.mark.slow
@pytest.mark.parametrize("what", ["data", "app"])
def test_runs_across_a_change_are_neither_reused_nor_pooled(numpy_app, tmp_path, capsys, what):
    np.savez(file := tmp_path / "data.npz", **pictures())
    options = {"dataset": file} if what == "data" else {"app": numpy_app}
    options |= {**SMALL, "out": tmp_path / "grid", "resume": True}
    (old,) = compare({"seed": [0]}, **options).runs["path"]
    assert compare({"seed": [0]}, **options).runs["path"].tolist() == [old]
    np.savez(file, **pictures() | {"y_train": pictures()["y_train"][::-1]})
    (numpy_app / "task.py").write_text((numpy_app / "task.py").read_text() + "# changed\n")
    study = compare({"seed": [0, 1]}, **options)
    assert "changed" in capsys.readouterr().err
    assert study.summary["seeds"].tolist() == [2]
    everything = load(tmp_path / "grid/earlier/1", tmp_path / "grid")
    assert sorted(everything.summary["seeds"]) == [1, 2]
    assert "changed between these runs" in everything.warnings[0]


@pytest.mark.slow
def test_more_rounds_end_where_an_unbroken_run_does(tmp_path):
    settings = {
        "strategy": "fedadam",
        "learning_rate_decay": 0.8,
        "momentum": 0.5,
        "num_clients": 2,
    }
    for name, rounds in (("short", 2), ("whole", 4)):
        run(out=tmp_path / name, num_server_rounds=rounds, **settings)
    aircomp("run", "--resume", tmp_path / "short", "--rounds", 4)
    assert model_of(tmp_path / "short") == model_of(tmp_path / "whole")
    assert untimed(tmp_path / "short") == untimed(tmp_path / "whole")
    assert (
        "has 4 already"
        in aircomp("run", "--resume", tmp_path / "short", "--rounds", 3, status=2).stderr
    )


def test_the_first_releases_folders_load_finished_or_not():
    study = load(ROOT / "tests/stored/4a52258/compare-3ff3e77e")
    assert sorted(study.runs[["code", "finished", "rounds"]].to_numpy().tolist()) == [
        ["balanced", True, 4],
        ["nested", False, 2],
    ]


def test_the_total_mse_counts_what_silent_clients_did_not_send():
    channel = f"rayleigh:threshold={np.log(2)}"  # each is heard in half of the 2,000 rounds
    (row,) = sweep("analog", clients=2, snr_db=np.inf, values=4e4, channel=channel).itertuples()
    # With one or none heard, the error is half the difference or the sum of two uniform values.
    assert row.total_mse == pytest.approx(3 / 4 / 6, rel=SIGMAS * (0.5 / 2000) ** 0.5)
    assert row.mse < 1e-12


def test_sweep_and_plan_give_tables():
    rows = sweep(["balanced", Pam(), "analog"], clients=2, snr_db=range(20, 61, 40), values=1e5)
    assert rows["theory"][0] == balanced_error_rate(5, 2, 20)
    # With no errors, it is that of rounding two values to levels 1/12 and 1/4 apart.
    wanted = np.array([1 / 12, 1 / 4]) ** 2 / 6 / 2
    assert rows["total_mse"][[1, 3]].to_numpy() == pytest.approx(wanted, SIGMAS * (2 / 1e5) ** 0.5)
    assert np.isnan(rows["error_rate"][4])
    assert sweep(clients=1, snr_db="0..1", values=1e18, max_errors=5)["snr_db"].tolist() == [0, 1]
    assert plan(clients=2, snr_db=10, uses=1)["code"][0] == "analog:power=average"
    with pytest.raises(AirCompError, match="Did you mean 'snr-db'"):
        run(snr=3)


@pytest.mark.slow
def test_the_example_is_a_script_with_no_main_guard(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/accuracy_by_snr.py"], cwd=tmp_path, check=True)
    drawn = pd.read_csv(tmp_path / "accuracy-by-snr.csv").set_index(["line", "x"])["y"]
    assert drawn["analog", -30] < 0.5 < 0.9 < drawn["analog", 10]
    assert drawn["nested", -10] < drawn["balanced", -10] - 0.1
    printed = aircomp("report", *tmp_path.glob("runs/*"), "--x", "energy", "--by", "code").stdout
    assert "accuracy-by-energy.pdf" in printed


@pytest.mark.slow
def test_in_a_jupyter_kernel(numpy_app, tmp_path, monkeypatch):
    from jupyter_client.manager import run_kernel

    for name in ("JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    cell = f"""
import psutil
from flower_aircomp import compare, run, sweep
app = {str(numpy_app)!r}
run(app, num_server_rounds=2), sweep(values=99)
study = compare({{"snr_db": [0, 9]}}, app, num_server_rounds=2)
(host,) = psutil.Process().children()
assert not psutil.wait_procs(host.children(), timeout=10)[1]
study.plot(x="snr-db")
"""
    shown = []
    with run_kernel(cwd=str(tmp_path)) as kernel:
        reply = kernel.execute_interactive(cell, output_hook=shown.append, timeout=300)
    assert reply["content"]["status"] == "ok", reply["content"]
    assert "2/2 snr-db=9: accuracy" in "".join(one["content"].get("text", "") for one in shown)
    assert any("image/png" in one["content"].get("data", {}) for one in shown)
