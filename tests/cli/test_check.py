"""`aircomp check`, on programs whose likeness to stock Flower is known."""

import shutil

import psutil
import pytest

from tests.runtimes.test_local import edit
from tests.support import BIN, ROOT, aircomp, assert_all_end, running, sets, wait_until

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("kind", "status", "words"),
    [
        ("mean", 0, "agrees with stock Flower up to round 3"),
        ("median", 1, "after round 2: the tensor '0' differs"),
        ("weights", 1, "after round 1: the tensor '0' differs"),
        ("better", 1, "after round 1: the tensor '0' differs"),
        ("sparse", 1, "after round 1: the tensor '0' differs"),
        ("loop", 1, "after round 1: the tensor '0' differs"),
        ("unflagged", 1, "fails in round 1. Own reads the arrays of single results"),
        ("unseeded", 2, "two runs as stock Flower differ after round 1"),
    ],
)
def test_a_script(tmp_path, kind, status, words):
    shutil.copy(ROOT / "tests/apps/checked_script.py", tmp_path / "main.py")
    (tmp_path / "checkpoint.txt").write_text("mine")
    done = aircomp("check", "main.py", f"--{kind}", status=status, cwd=tmp_path)
    assert words in done.stdout + done.stderr
    assert "other effects do take place" in done.stderr
    assert {file.name for file in tmp_path.iterdir()} == {"main.py", "checkpoint.txt"}
    assert (tmp_path / "checkpoint.txt").read_text() == "mine"


MEDIAN = """
class Late(FedAvg):
    def aggregate_train(self, server_round, replies):
        if server_round < 5:
            return super().aggregate_train(server_round, replies)
        models = [reply.content["arrays"].to_numpy_ndarrays() for reply in replies]
        return ArrayRecord([np.median(layers, 0) for layers in zip(*models)]), None
"""


def test_an_app_of_the_message_api_whatever_its_settings(numpy_app):
    server = numpy_app / "server.py"
    source = server.read_text().replace("= FedAvg(", "= Late(") + MEDIAN
    server.write_text(
        source.replace("run_config, strategy)", "run_config, strategy, mean_only=True)")
    )
    noisy = sets(channel="rayleigh", cell="disc", compression="topk", code="analog")
    assert "up to round 3" in aircomp("check", numpy_app, *noisy, *sets(fraction_train=0.5)).stdout
    done = aircomp("check", numpy_app, "--rounds", 6, *sets(code="none"), status=1)
    assert "after round 5: the tensor '0' differs" in done.stdout


def test_torch_with_batchnorm_a_robust_strategy_and_a_legacy_app():
    settings = sets(model="resnet", strategy="median", groups=3, num_clients=4, local_steps=2)
    assert "agrees" in aircomp("check", ROOT, *settings, "--rounds", 2).stdout
    assert "agrees" in aircomp("check", ROOT / "tests/apps/legacy").stdout


@pytest.mark.parametrize(
    ("source", "words"), [("print(1)", "ran no round"), ("1 / 0", "fails as stock Flower")]
)
def test_what_cannot_be_checked(tmp_path, source, words):
    (tmp_path / "main.py").write_text(source)
    assert words in aircomp("check", tmp_path / "main.py", status=2).stderr


def test_a_client_that_crashes_in_both_runs_is_no_agreement(numpy_app):
    crash = '    assert context.node_config["partition-id"] != 1, "broken"\n'
    edit(numpy_app / "client.py", "    metrics = ", f"{crash}    metrics = ")
    assert "broken" in aircomp("check", numpy_app, status=2).stderr


def test_nor_is_one_that_exits_in_a_later_round(numpy_app):
    leave = '    if message.content["config"]["server-round"] == 2:\n        raise SystemExit\n'
    edit(numpy_app / "client.py", "    metrics = ", f"{leave}    metrics = ")
    assert "A client raised SystemExit" in aircomp("check", numpy_app, status=2).stderr


def test_nothing_outlives_a_killed_check(tmp_path):
    started = tmp_path / "started"
    (script := tmp_path / "program/main.py").parent.mkdir()
    script.write_text(f"import os\nos.system('touch {started}; sleep 600')")
    with running(BIN / "aircomp", "check", script, env={"TMPDIR": str(tmp_path)}) as check:
        wait_until(started.exists)
        family = psutil.Process(check.pid).children(recursive=True)
        check.kill()
        assert_all_end(family)
