import subprocess
import sys

import numpy as np
import pytest
from flwr.client import NumPyClient
from flwr.common import ndarrays_to_parameters
from flwr.server import ServerConfig
from flwr.server.strategy import FedAvg

from flower_aircomp import AirCompError, run, start_simulation
from flower_aircomp.experiments.functions import resume
from tests.federation import FINE
from tests.support import model_of, rounds_of, untimed

RADIO = {"channel": "rayleigh", "snr_db": 22, "num_server_rounds": 4, "seed": 3}
WITHOUT_POSIX = """
import os, sys

sys.modules["fcntl"] = None
del os.fork, os.getuid
os.environ["AIRCOMP_START_METHOD"] = "spawn"

from flower_aircomp import compare, load, run

one = run(sys.argv[1], runtime="inline", num_server_rounds=2, out="one")
for _ in range(2):
    compare({"seed": [0, 1]}, runtime="inline", num_server_rounds=1, out="grid")
print(len(load("one", "grid").runs))
"""


@pytest.mark.slow
def test_an_app_gives_the_local_runtimes_folder_also_when_resumed(numpy_app, tmp_path):
    local = run(numpy_app, out=tmp_path / "local", **RADIO)
    run(numpy_app, out=tmp_path / "inline", runtime="inline", **RADIO | {"num_server_rounds": 2})
    inline = resume(tmp_path / "inline", None, None, 4)
    assert inline.about["runtime"] == "inline"
    assert (model_of(inline.path), untimed(inline.path)) == (
        model_of(local.path),
        untimed(local.path),
    )
    assert inline.clients.equals(local.clients)
    assert 0 < local.clients["heard"].sum() == local.rounds["aircomp-heard"].sum()
    assert local.clients["energy"].sum() == pytest.approx(local.rounds["aircomp-energy"].sum())


def test_an_edit_of_the_app_is_seen_by_the_next_run(numpy_app, tmp_path):
    run(numpy_app, out=tmp_path / "first", runtime="inline", num_server_rounds=1)
    task = numpy_app / "task.py"
    task.write_text(task.read_text().replace("    slope = ", "    slope = missing + "))
    with pytest.raises(AirCompError, match=r'(?s)In your code.*task.py", line.*missing'):
        run(numpy_app, out=tmp_path / "second", runtime="inline", num_server_rounds=1)


@pytest.mark.slow
def test_it_needs_no_fork_and_no_posix_lock(numpy_app, tmp_path):
    command = [sys.executable, "-c", WITHOUT_POSIX, numpy_app]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout.endswith("\n3\n"), done.stderr
    assert done.stdout.count("finished earlier") == len(rounds_of(tmp_path / "one")) == 2


class Adding(NumPyClient):
    def __init__(self, me):
        self.me = me

    def get_parameters(self, config):
        return [np.zeros(20)]

    def fit(self, parameters, config):
        return [parameters[0] + (1, 2, 6)[self.me]], (600, 300, 100)[self.me], {}

    def evaluate(self, parameters, config):
        return float(parameters[0].mean()), 1, {}


def by_cid(cid: str):
    return Adding(int(cid)).to_client()


def by_context(context):
    return Adding("012".index(context.node_config["partition-id"])).to_client()


@pytest.mark.parametrize(
    ("client_fn", "code"), [(by_cid, FINE), (by_context, FINE), (by_cid, "none")]
)
def test_start_simulation_gives_flowers_history(client_fn, code):
    history = start_simulation(
        client_fn=client_fn,
        num_clients=3,
        config=ServerConfig(num_rounds=2),
        strategy=FedAvg(),
        client_resources={"num_cpus": 1},
        code=code,
        snr_db=np.inf,
    )
    assert dict(history.losses_distributed) == pytest.approx({1: 1.8, 2: 3.6})
    assert history.metrics_distributed_fit.get("aircomp-heard") == (
        None if code == "none" else [(1, 3), (2, 3)]
    )
    assert "ray" not in sys.modules


@pytest.mark.parametrize("code", [FINE, "none"])
def test_a_proxy_has_the_cid_of_its_client_and_messages_name_the_client(code, caplog):
    class Noting(FedAvg):
        def aggregate_fit(self, server_round, results, failures):
            seen.extend((proxy.cid, proxy.partition_id, fit.num_examples) for proxy, fit in results)
            return super().aggregate_fit(server_round, results, failures)

    seen = []
    strategy = Noting(fraction_evaluate=0, initial_parameters=ndarrays_to_parameters([np.zeros(2)]))
    start_simulation(client_fn=by_cid, num_clients=4, strategy=strategy, code=code)
    assert sorted(seen) == [("0", 0, 600), ("1", 1, 300), ("2", 2, 100)]
    assert "took part in no round (3)" in caplog.text
    assert "1003" not in caplog.text
    assert ("client 3 is left out" in caplog.text) == (code != "none")


@pytest.mark.parametrize("code", [FINE, "none"])
@pytest.mark.parametrize(
    ("losses", "warnings"),
    [
        ([np.inf, np.inf, 2.0, np.inf], ["counts as not evaluated"]),
        ([2.3, 9.0, 20.0, 27.0], ["rose from 2.3 to 27"]),
        ([2.3, 30.0, 2.0, 1.0], []),
    ],
)
def test_only_the_model_ends_a_run_and_a_loss_is_warned_of(code, losses, warnings, caplog):
    strategy = FedAvg(evaluate_fn=lambda number, *_: (losses[number], {}))
    history = start_simulation(
        client_fn=by_cid, num_clients=3, config=ServerConfig(3), strategy=strategy, code=code
    )
    assert history.losses_centralized == list(enumerate(losses))
    given = [line for line in caplog.messages if "flower-aircomp warns" in line]
    assert len(given) == len(warnings)
    assert all(words in line for words, line in zip(warnings, given, strict=True))
