"""Two rounds and then `--resume --rounds 5` end in the model and the lines of five rounds."""

from pathlib import Path

import numpy as np
import pytest

from flower_aircomp import AirCompError, load, run
from flower_aircomp.experiments.functions import resume
from tests.support import model_of, untimed

pytestmark = pytest.mark.usefixtures("without_report")

COUNTING = """
    counter = context.state.setdefault("counter", ConfigRecord({"rounds": 0}))
    counter["rounds"] += 1
    rate = message.content["config"].get("rate", 0.5) / counter["rounds"] * np.random.random()
    model = step(model, samples, labels, rate)
"""
DECAYING = """
class Decaying(FedAvg):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.scale = np.ones(1)

    def configure_train(self, server_round, arrays, config, grid):
        self.scale = self.scale * np.random.uniform(0.5, 1)
        config["rate"] = config.get("rate", 1.0) * float(self.scale[0])
        return super().configure_train(server_round, arrays, config, grid)
"""
SAVING = """
    def state_dict(self):
        return {"scale": self.scale}

    def load_state_dict(self, state):
        self.scale = state["scale"]
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def remembering(app, strategy):
    """Give the app a counter in each client's state, seeded draws, and a strategy that decays."""
    seeding = "import numpy as np\nfrom flwr.app import ConfigRecord\nnp.random.seed(3)\napp = "
    client = (app / "client.py").read_text().replace("app = ", seeding)
    training = '    model = step(model, samples, labels, context.run_config["learning-rate"])\n'
    (app / "client.py").write_text(client.replace(training, COUNTING))
    server = (app / "server.py").read_text().replace("app = ", f"{strategy}\n{seeding}")
    (app / "server.py").write_text(server.replace("= FedAvg(", "= Decaying("))
    return app


def assert_resumes(app=None, runtime="inline", later_runtime=None, **settings):
    """Return whether the run had to start again from round 1."""
    settings = {"num_clients": 3, **settings}
    whole = run(app, num_server_rounds=5, out="whole", runtime=later_runtime or runtime, **settings)
    run(app, num_server_rounds=2, out="cut", runtime=runtime, **settings)
    resumed = resume(Path("cut"), later_runtime, None, 5)
    assert untimed(resumed.path) == untimed(whole.path)
    assert model_of(resumed.path) == model_of(whole.path)
    assert resumed.clients.equals(whole.clients)
    assert resumed.finished
    return Path("cut/earlier").exists()


@pytest.mark.parametrize("runtime", ["inline", "local"])
@pytest.mark.parametrize(
    "settings",
    [
        {"code": "analog", "compression": "topk:keep=0.1", "fraction_train": 0.7},
        {"error_feedback": True, "channel": "rayleigh:threshold=0.5", "evaluate_every": 3},
        {"difference_coding": True, "snr_db": 40, "strategy": "fedadam"},
    ],
    ids=["topk", "error feedback", "difference coding"],
)
def test_residuals_and_references_go_on(runtime, settings):
    assert not assert_resumes(runtime=runtime, model="linear", **settings)


@pytest.mark.parametrize(("runtime", "workers"), [("inline", None), ("local", None), ("local", 2)])
def test_an_apps_clients_config_strategy_and_generators_go_on(numpy_app, runtime, workers):
    app = remembering(numpy_app, DECAYING + SAVING)
    assert not assert_resumes(app, runtime, workers=workers, error_feedback=True)


def test_a_strategy_with_no_state_dict_starts_again_and_the_old_result_stays(numpy_app, capsys):
    assert assert_resumes(remembering(numpy_app, DECAYING))
    assert "The state of Decaying was not saved" in capsys.readouterr().err
    assert untimed("cut/earlier/1") == untimed("whole")[:2]


def test_the_old_result_stays_if_the_new_run_fails(numpy_app):
    before = model_of(run(numpy_app, num_server_rounds=2, runtime="inline", out="cut").path)
    (numpy_app / "task.py").write_text("1 / 0")
    with pytest.raises(AirCompError, match="ZeroDivisionError"):
        resume(Path("cut"), None, None, 5)
    assert (model_of("cut"), load("cut").members[0].finished) == (before, True)


def test_a_state_that_is_no_plain_data_is_named(numpy_app):
    app = remembering(numpy_app, DECAYING + SAVING.replace("self.scale}", "range(2)}"))
    with pytest.raises(AirCompError, match=r"Decaying.state_dict\(\)\['scale'\] holds a range"):
        run(app, num_server_rounds=1, runtime="inline", out="run")


def test_residuals_of_another_runtime_start_again():
    assert assert_resumes(runtime="local", later_runtime="inline", error_feedback=True)


@pytest.mark.parametrize("damage", ["lines", "gains"])
def test_lost_lines_or_changed_inputs_start_again(damage):
    settings = {"channel": "file:path=gains.npy", "num_clients": 2, "runtime": "inline"}
    np.save("gains.npy", [1j, 1j if damage == "lines" else 0.1j])
    run(num_server_rounds=2, out="cut", **settings)
    np.save("gains.npy", [1j, 1j])
    if damage == "lines":
        Path("cut/rounds.jsonl").write_text(Path("cut/rounds.jsonl").read_text().split("\n")[0])
    resume(Path("cut"), None, None, 3)
    assert untimed("cut") == untimed(run(num_server_rounds=3, out="whole", **settings).path)


@pytest.mark.slow
def test_a_superlinks_clients_start_again(numpy_app):
    assert assert_resumes(numpy_app, "superlink", "local", error_feedback=True, num_clients=2)
