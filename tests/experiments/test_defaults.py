"""In a Flower app, the defaults give the right result or a refusal."""

import random
from pathlib import Path

import numpy as np
import pytest
from flwr.app import Context, RecordDict

from flower_aircomp import AirCompError, AirCompStrategy, compare, load, recorded, run
from flower_aircomp.uplink.batchnorm import running_statistics
from tests.federation import assert_close, fedavg, mean_step, record
from tests.support import rounds_of

QUICK = {"runtime": "inline", "num_server_rounds": 1, "out": "run"}
TIED = """
from torch import nn


class Tied(nn.Sequential):
    def __init__(self, shape, classes):
        first, second = (nn.Linear(64, 64, bias=False) for _ in range(2))
        second.weight = first.weight
        super().__init__(nn.Flatten(), first, nn.ReLU(), second, nn.Linear(64, classes))
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.usefixtures("without_report")
def test_the_template_refuses_gradients_until_reply_says_so(numpy_app):
    edit(numpy_app / "task.py", "np.zeros((FEATURES, CLASSES))", "np.ones((FEATURES, CLASSES))")
    edit(numpy_app / "task.py", "[weights - learning_rate", "[-learning_rate")
    with pytest.raises(AirCompError, match="set reply=update"):
        run(numpy_app, **QUICK)
    assert rounds_of("run") == []
    assert run(numpy_app, reply="update", **QUICK | {"out": "stated"}).finished


@pytest.mark.parametrize(
    ("key", "value", "refusal"),
    [
        ("compression", "randm:keep=0.1", "Did you mean 'random'"),
        ("transceiver", "inverson:threshold=1", "Did you mean 'inversion'"),
        ("privacy", "gaussian:clip=1", "rename the key to aircomp-privacy"),
        ("privacy", "laplace:scale=1", "rename the key to aircomp-privacy"),
        ("cell", "disc", "rename the key to aircomp-cell"),
        ("impairments", "adc+jammer", "rename the key to aircomp-impairments"),
        ("difference-coding", True, "rename the key to aircomp-difference-coding"),
        ("difference-coding", False, ""),
        ("cell", "lstm", ""),
        ("groups", 2, ""),
        ("compression", "gzip", ""),
    ],
)
def test_a_plain_key_that_looks_like_ours_is_refused_unless_ours_is_declared(key, value, refusal):
    config = {"code": "analog", key: value}
    if refusal:
        with pytest.raises(AirCompError, match=refusal):
            AirCompStrategy.from_run_config(config, fedavg())
        off = {"transceiver": "inversion", "difference-coding": False}.get(key, "none")
        config[f"aircomp-{key}"] = off
    settings = AirCompStrategy.from_run_config(config, fedavg()).aircomp.settings
    assert settings.to_config()[key] == settings.default_of(key)


def test_the_launcher_refuses_such_a_key_before_it_makes_a_folder(numpy_app):
    edit(numpy_app / "pyproject.toml", 'aircomp-privacy = "none"', 'privacy = "gaussian:clip=1"')
    with pytest.raises(AirCompError, match="aircomp-privacy"):
        run(numpy_app, **QUICK)
    assert not Path("run").exists()
    assert run(numpy_app, aircomp_privacy="none", **QUICK).finished


@pytest.mark.parametrize("runtime", ["inline", pytest.param("local", marks=pytest.mark.slow)])
@pytest.mark.usefixtures("without_report")
def test_the_sample_depends_on_the_apps_seed_and_on_ours(numpy_app, runtime):
    source = (numpy_app / "server.py").read_text()

    def sample(line, seed, name):
        (numpy_app / "server.py").write_text(f"import random\n{line}\n{source}")
        settings = {"num_clients": 12, "fraction_train": 0.5, "num_server_rounds": 3, "workers": 1}
        result = run(numpy_app, seed=seed, runtime=runtime, out=name, code="analog", **settings)
        return tuple(result.folder.clients()["client"])

    cases = [("random.seed(1)", 0), ("random.seed(2)", 0), ("random.seed(1)", 1)]
    cases += [("random.random()", 0)]
    samples = [sample(*case, str(index)) for index, case in enumerate(cases)]
    assert len(set(samples)) == 4
    assert [sample(*cases[index], f"again{index}") for index in (0, 3)] == samples[::3]


def test_recorded_leaves_the_generator_as_the_app_had_it(federation):
    before = random.getstate()
    strategy = recorded(fedavg(fraction_train=0.5), Context(1, 1, {}, RecordDict(), {}))
    strategy.start(federation, record(w=np.zeros(2)), 1, train_config=federation.config())
    assert random.getstate() == before


@pytest.mark.parametrize(
    ("values", "statistics"),
    [
        ([None, 0, 0, 1, None], {"2", "3"}),  # scale=False
        ([None, 1, 0, 1], {"2", "3"}),  # center=False
        ([None, 0, 1, 0, 1, None], {"3", "4"}),  # the same after a bias
        ([None, 0, 1, 0, 0, 1, None], {"4", "5"}),
        ([None, 0, 1, 0, 1, 0, None], set()),  # two LayerNorms
        ([None, 0, 1, None], set()),  # a bias and an RMSNorm
    ],
)
def test_keras_batchnorm_without_its_scale_or_its_shift_is_found(values, statistics):
    arrays = (np.eye(3) if value is None else np.full(3, float(value)) for value in values)
    assert running_statistics({str(i): a for i, a in enumerate(arrays)}).keys() == statistics


def test_a_failed_evaluation_is_in_the_line_and_in_the_report(numpy_app):
    with (numpy_app / "client.py").open("a") as client:
        client.write(
            "@app.evaluate()\n"
            "def evaluate(message, context):\n"
            "    number = message.content['config']['server-round']\n"
            "    loss = 1.0\n"
            "    assert (number, context.node_config['partition-id']) != (2, 0)\n"
            "    metrics = MetricRecord({'num-examples': 1, 'loss': loss})\n"
            "    return Message(RecordDict({'metrics': metrics}), reply_to=message)\n"
        )
    edit(numpy_app / "server.py", "fraction_evaluate=0.0", "fraction_evaluate=1.0")
    result = run(numpy_app, num_clients=3, **QUICK | {"num_server_rounds": 3})
    assert result.rounds["aircomp-evaluation-failures"].tolist() == [0, 1, 0]
    page = Path("run/report.html").read_text()
    assert "failed to evaluate in round 2" in page
    assert "A cross marks a round" in page


@pytest.mark.parametrize("bound", ["auto", 1])
@pytest.mark.usefixtures("without_report")
def test_inline_a_late_client_is_left_out(numpy_app, bound):
    """It is late in round 2, which with a fixed bound has a single step."""
    late = "    time.sleep(3 * (client == 1 and message.content['config']['server-round'] == 2))\n"
    edit(numpy_app / "client.py", "    samples, labels =", f"{late}    samples, labels =")
    edit(numpy_app / "client.py", "app = ", "import time\napp = ")
    settings = QUICK | {"num_server_rounds": 2, "train_timeout": 2.9, "bound": bound}
    assert run(numpy_app, code="analog", **settings).clients["heard"].tolist() == [2, 1, 2, 2]


@pytest.mark.usefixtures("without_report")
def test_inline_the_reference_apps_clients_have_the_timeout_too():
    with pytest.raises(AirCompError, match="within train-timeout"):
        run(train_timeout=1e-9, **QUICK)


@pytest.mark.parametrize("runtime", ["inline", pytest.param("local", marks=pytest.mark.slow)])
@pytest.mark.usefixtures("without_report")
def test_a_tied_weight_is_sent_once_and_stored_under_both_names(runtime):
    Path("tied.py").write_text(TIED)
    settings = QUICK | {"runtime": runtime, "num_server_rounds": 2}
    result = run(model="tied.py:Tied", code="analog", num_clients=2, **settings)
    assert result.rounds["aircomp-channel-uses"].tolist() == [4746] * 2
    assert result.rows[-1]["accuracy"] > 0.7
    np.testing.assert_array_equal(result.model["1.weight"], result.model["3.weight"])


@pytest.mark.usefixtures("without_report")
def test_a_fraction_that_floats_put_just_under_a_whole_number_is_that_number(numpy_app):
    for name, app in (("reference", None), ("template", numpy_app)):
        result = run(app, fraction_train=0.58, num_clients=50, **QUICK | {"out": name})
        assert result.rows[0]["aircomp-invited"] == 29


@pytest.mark.usefixtures("without_report")
def test_a_complex_tensor_of_a_flower_app_crosses_the_channel(federation):
    model = record(z=np.full((3, 2), 1 + 2j))
    result, (before, after) = federation.train(federation.air(), model)
    assert_close(after, mean_step(before, 1, range(4)))
    assert result.train_metrics_clientapp[1]["aircomp-channel-uses"] == 3 * 12


@pytest.mark.usefixtures("without_report")
def test_a_second_moment_that_the_noise_made_negative_is_named(numpy_app):
    edit(numpy_app / "task.py", "np.zeros(CLASSES)]", "np.zeros(CLASSES), np.zeros(99)]")
    edit(numpy_app / "task.py", "weights, bias = model", "weights, bias, second = model")
    moment = "slope.sum(axis=0), np.sqrt(second) ** 2 + np.linspace(0, 1, 99) ** 9]"
    edit(numpy_app / "task.py", "slope.sum(axis=0)]", moment)
    with pytest.raises(AirCompError, match=r"made values of '2' negative.*name them in bypass"):
        run(numpy_app, code="analog", snr_db=10, **QUICK | {"num_server_rounds": 5})


def test_a_comparison_says_each_warning_once_and_a_run_too(capsys):
    settings = {"code": "analog:clip=1", "runtime": "inline", "num_server_rounds": 1}
    compare({"seed": [0, 1], "snr-db": [10, 20]}, out="grid", **settings)
    run(out="run", **settings)
    assert "".join(capsys.readouterr()).count("Set compression=rotate") == 2
    shares = load("run").clients[["weight-share", "mean-share"]]
    assert shares.sum().tolist() == pytest.approx([1, 1])
