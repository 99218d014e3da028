"""Cells on other workers: a pool's, and those of a real Dask scheduler on loopback."""

import contextlib
import json
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from flower_aircomp import AirCompError, compare
from flower_aircomp.experiments import launcher, remote
from tests.support import BIN, ROOT, aircomp, assert_all_end, model_of, running, sets, wait_until
from tests.tasks.files import pictures

pytestmark = pytest.mark.slow


def models(folder):
    return {file.parent.name: model_of(file.parent) for file in folder.glob("*/model.npz")}


class Elsewhere(ThreadPoolExecutor):
    """Its workers find the disk as `change` has left it."""

    def __init__(self, change):
        super().__init__(1)
        self.change = change

    def submit(self, function, *arguments):
        self.change()
        return super().submit(function, *arguments)


class Warned(launcher.Watcher):
    def warn(self, message):
        self.message = message


def test_an_app_and_its_plugin_go_with_the_work(numpy_app, tmp_path):
    plugin = shutil.copy(ROOT / "tests/stages.py", tmp_path)
    settings = {
        "plugins": plugin,
        "transceiver": "turns",
        "runtime": "inline",
        "num_server_rounds": 2,
    }
    compare({"seed": [1]}, numpy_app, out=tmp_path / "here", **settings)
    with Elsewhere(lambda: (shutil.rmtree(numpy_app), (tmp_path / "stages.py").unlink())) as pool:
        compare({"seed": [1]}, numpy_app, out=tmp_path / "there", executor=pool, **settings)
    assert models(tmp_path / "there") == models(tmp_path / "here") != {}


def test_a_worker_with_other_data_or_versions_is_refused(tmp_path):
    np.savez(data := tmp_path / "data.npz", **pictures())
    with (
        Elsewhere(lambda: np.savez(data, **pictures(counts=(80, 30)))) as pool,
        pytest.raises(AirCompError, match=r"On worker \S+: the data differs"),
    ):
        compare({"seed": [0]}, dataset=data, runtime="inline", out=tmp_path / "grid", executor=pool)
    assert "has numpy 2" in str(remote.play({}, "inline", {"numpy": "1.0"})[1])
    assert "has python 3" in str(remote.play({}, "inline", {"python": "3.9.1"})[1])


def test_a_worker_may_differ_where_no_result_can():
    ours = {"python": "3.11.2", "torch": "2.13.0", "grpcio": "1.70.0"}
    theirs = {"python": "3.11.9", "torch": "2.13.0+cpu", "grpcio": "1.70.1"}
    assert remote._mismatch("a", theirs, ours) == ""
    assert "has torch 2.13.1" in remote._mismatch("a", theirs | {"torch": "2.13.1"}, ours)


def test_a_dask_cluster_with_a_killed_worker_and_ctrl_c(tmp_path):
    about, quiet = (
        tmp_path / "scheduler.json",
        {"stdout": (log := (tmp_path / "dask.log").open("w"))},
    )
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with contextlib.ExitStack() as stack:
        stack.enter_context(log)
        stack.enter_context(
            running(
                BIN / "dask", "scheduler", *local, "--port", 0, "--scheduler-file", about, **quiet
            )
        )
        wait_until(lambda: about.exists() and about.read_text().endswith("}"))
        address = json.loads(about.read_text())["address"]
        with remote.connected(address) as client:
            remote.Pool(client, watcher := Warned())
        assert "no workers" in str(watcher.message)
        command = (BIN / "dask", "worker", address, *local, "--nthreads", 1, "--no-nanny")
        first, _ = (stack.enter_context(running(*command, cwd=tmp_path, **quiet)) for _ in range(2))
        grid = [
            "compare",
            "--vary",
            "seed=0..5",
            "--runtime",
            "inline",
            *sets(num_server_rounds=30),
        ]
        there = [*grid, "--out", tmp_path / "there", "--scheduler", address]
        with running(BIN / "aircomp", *there) as launched:
            helpers = wait_until(psutil.Process(first.pid).children)
            first.kill()
            assert_all_end(helpers)
            wait_until(lambda: list(tmp_path.glob("there/*/.finished")))
            launched.send_signal(signal.SIGINT)
            assert launched.wait(60)
        assert 0 < aircomp(*there).stdout.count("finished earlier") < 6
    aircomp(*grid, "--out", tmp_path / "here")
    assert models(tmp_path / "there") == models(tmp_path / "here")
    assert len(models(tmp_path / "here")) == 6
