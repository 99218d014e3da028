import contextlib
import gzip
import signal

import psutil
import pytest
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, RecordDict

from flower_aircomp.experiments.launcher import Watcher, run
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.store.folder import RunFolder
from tests.federation import Federation, plain_model
from tests.support import (
    BIN,
    aircomp,
    assert_all_end,
    model_of,
    process_ids,
    rounds_of,
    running,
    sets,
    untimed,
    wait_until,
)


@contextlib.contextmanager
def under_way(app, folder, *arguments):
    """A run that has finished three rounds, and every process that it has started."""
    with running(BIN / "aircomp", "run", app, "--out", folder, *arguments) as launcher:
        wait_until(lambda: len(rounds_of(folder)) >= 3 or launcher.poll() is not None)
        yield launcher, psutil.Process(launcher.pid).children(recursive=True)


@pytest.mark.slow
def test_after_sigkill_nothing_is_left_and_the_run_resumes_exactly(numpy_app, tmp_path):
    edit(
        numpy_app / "client.py",
        "app = ",
        "assert 'AIRCOMP_TOKEN' not in __import__('os').environ\napp = ",
    )
    telling = f"open({str(tmp_path / 'token')!r}, 'w').write(os.environ['AIRCOMP_TOKEN'])"
    edit(numpy_app / "server.py", "app = ", f"import os\n{telling}\napp = ")
    settings = sets(num_server_rounds=60, num_clients=2, code="nested", snr_db=20, bound="previous")
    with under_way(numpy_app, tmp_path / "killed", *settings) as (launcher, family):
        pids = process_ids(tmp_path / "killed")
        secret = (tmp_path / "token").read_text()
        assert not any(secret in " ".join(process.cmdline()) for process in family)
        launcher.kill()
        assert_all_end(family)
    assert set(pids) == {"server", "emulator", "client-0", "client-1"}
    assert len(set(pids.values()) & {process.pid for process in family}) == 4
    assert not (tmp_path / "killed/model.npz").exists()

    aircomp("run", "--resume", tmp_path / "killed")
    again = RequestedSettings.gather(config_file=tmp_path / "killed/config.toml").resolve()
    run(again, RunFolder(tmp_path / "whole"), Watcher())
    assert model_of(tmp_path / "killed") == model_of(tmp_path / "whole")
    assert untimed(tmp_path / "killed") == untimed(tmp_path / "whole")


@pytest.mark.parametrize("victim", ["launcher", "server", "fork server"])
def test_ctrl_c_or_a_dead_server_leaves_no_process(numpy_app, tmp_path, victim):
    with under_way(numpy_app, tmp_path / "run", *sets(num_server_rounds=10**6)) as (
        launcher,
        family,
    ):
        if victim == "launcher":
            launcher.send_signal(signal.SIGINT)
        else:
            server = psutil.Process(process_ids(tmp_path / "run")["server"])
            (server if victim == "server" else server.parent()).kill()
        output, _ = launcher.communicate(timeout=60)
        assert_all_end(family)
    status, words = (130, "--resume") if victim == "launcher" else (1, "was killed")
    assert (launcher.returncode, words in output, "Traceback" in output) == (status, True, False)


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        (
            "server.py",
            "    rounds = ",
            "    rounds = 1 / 0 + ",
            "The ServerApp raised ZeroDivisionError",
        ),
        ("client.py", "from task import", "from tusk import", "No module named 'tusk'"),
    ],
)
@pytest.mark.slow
def test_a_failed_run_exits_with_its_cause(numpy_app, tmp_path, file, old, new, cause):
    edit(numpy_app / file, old, new)
    assert cause in aircomp("run", numpy_app, "--out", tmp_path / "run", status=1).stderr


@pytest.mark.slow
def test_an_app_with_no_plugin_runs_and_one_with_only_the_mod_fails(numpy_app, tmp_path):
    for line in (
        "AirCompStrategy.from_run_config(context.run_config, strategy)",
        "recorded(strategy, context)",
    ):
        edit(numpy_app / "server.py", line, "strategy")
    done = aircomp("run", numpy_app, "--out", tmp_path / "half", status=1)
    assert "Wrap the strategy" in done.stderr
    edit(numpy_app / "client.py", "mods=[aircomp_mod]", "")
    assert "recorded(" in aircomp("run", numpy_app, "--out", tmp_path / "stock").stdout
    assert "'accuracy': '9." in (tmp_path / "stock/logs/server.log").read_text()


def test_the_grid_pushes_and_pulls_records_that_do_not_pickle(federation):
    content = RecordDict({"arrays": plain_model(), "config": ConfigRecord({"list": [1]})})
    assert content.object_id
    messages = [
        Message(content, node, "query") for node in (*federation.nodes, federation.nodes[0], 7)
    ]
    ids, replies = federation.push_messages(messages), []
    wait_until(lambda: replies.extend(federation.pull_messages(ids)) or len(replies) == len(ids))
    assert sorted(reply.metadata.reply_to_message_id for reply in replies) == sorted(ids)
    assert [reply.metadata.src_node_id for reply in replies if reply.has_error()] == [7]
    assert len({r.content["about"]["draw"] for r in replies if r.has_content()}) == 5


def test_a_stopped_worker_blocks_no_other(tmp_path):
    with Federation(2, tmp_path) as federation:
        workers = [psutil.Process(reply.content["about"]["pid"]) for reply in federation.ask()]
        workers[0].suspend()
        large = RecordDict({"a": ArrayRecord({"a": Array("uint8", (10**7,), "raw", bytes(10**7))})})
        ids = federation.push_messages([Message(large, node, "query") for node in federation.nodes])
        (reply,) = wait_until(lambda: federation.pull_messages(ids))
        assert reply.metadata.src_node_id == federation.nodes[1]
    assert_all_end(workers)


def test_on_shared_workers_an_exception_costs_one_client_and_a_death_its_own(federation, tmp_path):
    def train(grid, script=None):
        strategy = grid.air(channel="rician:threshold=0.6", error_feedback=True, snr_db=20)
        result, models = grid.train(strategy, rounds=3, script=script)
        return [
            one["aircomp-heard"] + one["aircomp-silenced"]
            for one in result.train_metrics_clientapp.values()
        ], models[-1]["w"].tobytes()

    with Federation(4, tmp_path, federation.emulator, workers=2) as shared:
        assert len({reply.content["about"]["pid"] for reply in shared.ask()}) == 2
        assert train(shared, {"1@2": "raise"}) == train(federation, {"1@2": "raise"})
        first, second, third = train(shared, {"1@2": "die-training"})[0]
        assert (first, second in (2, 3), third) == (4, True, 4)


def leave_a_file_open(app, path):
    edit(
        app / "client.py", "app = ", f"import gzip\nnotes = gzip.open({str(path)!r}, 'at')\napp = "
    )
    edit(app / "client.py", "    metrics = ", "    print('trained', file=notes)\n    metrics = ")


def test_open_files_and_warnings_survive_a_quiet_run(numpy_app, tmp_path):
    leave_a_file_open(numpy_app, tmp_path / "notes.gz")
    settings = sets(num_clients=1, num_server_rounds=2, bypass="nothing")
    done = aircomp(
        "run", numpy_app, *settings, "--out", tmp_path / "run", env={"FLWR_LOG_LEVEL": "ERROR"}
    )
    assert gzip.decompress((tmp_path / "notes.gz").read_bytes()) == b"trained\n" * 2
    assert "'nothing' fits no array" in done.stderr
    assert "keys of the app for its own: code, compression" in done.stderr


@pytest.mark.slow
def test_workers_keep_each_clients_random_generators(numpy_app, tmp_path):
    seeding = (
        "import random, numpy, torch\nrandom.seed(1); numpy.random.seed(2); torch.manual_seed(3)\n"
    )
    edit(numpy_app / "client.py", "app = ", f"{seeding}app = ")
    noise = "    model[1] += random.random() + numpy.random.rand(10) + torch.rand(10).numpy()\n"
    edit(numpy_app / "client.py", "    metrics = ", f"{noise}    metrics = ")
    for workers in (1, 3, 4):
        out = tmp_path / str(workers)
        aircomp("run", numpy_app, *sets(num_server_rounds=2), "--workers", workers, "--out", out)
    assert model_of(tmp_path / "1") == model_of(tmp_path / "3") == model_of(tmp_path / "4")
