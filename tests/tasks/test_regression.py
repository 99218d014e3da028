"""Regression in the reference app, against NumPy."""

import numpy as np
import pytest

from flower_aircomp import AirCompError, load, run
from flower_aircomp.experiments.functions import resume
from flower_aircomp.plugin.arrays import views
from flower_aircomp.runtimes.app import App
from flower_aircomp.tasks.data.dataset import Dataset
from flower_aircomp.tasks.task import Task
from tests.federation import record
from tests.support import SIGMAS, model_of

LINEAR = {"task": "regression", "model": "linear", "update": "gradient"}
SMALL = {"dataset": "least-squares:features=32,rows=40", "partition": "natural", "num-clients": 4}
DIFFERENCES = {
    "difference_coding": True,
    "code": "balanced:base=3,digits=1,clip=1.2,rounding=nearest",
    "compression": "rotate",
}


@pytest.fixture
def table(tmp_path):
    """Its last feature is the sum of two others."""
    rng = np.random.default_rng(0)
    samples = rng.integers(100, size=(200, 3)) * [1, 1, 1000]
    samples = np.c_[samples, samples[:, 0] + samples[:, 1]]
    prices = samples[:, :3] @ [1, -2, 0.001] + 50 + rng.normal(size=200)
    file = tmp_path / "prices.csv"
    np.savetxt(file, np.c_[samples, prices], delimiter=",", header="a,b,c,d,target", comments="")
    return str(file)


def test_large_targets_are_learned_and_reported_in_their_unit(tmp_path):
    rng = np.random.default_rng(0)
    area = rng.uniform(50, 200, 500)
    price = 5e7 + 1e5 * area + rng.normal(0, 1e4, 500)
    file = tmp_path / "houses.csv"
    np.savetxt(file, np.c_[area, price], delimiter=",", header="area,price")
    settings = {"dataset": file, "label_column": "price", "task": "regression", "model": "linear"}
    one = run(**settings, code="none", num_clients=2, runtime="inline", out=tmp_path / "run")
    # Half the variance of the noise, as 100 test samples and 400 training samples estimate it.
    assert one.rows[-1]["loss"] == pytest.approx(1e8 / 2, rel=SIGMAS * (2 / 100) ** 0.5)
    assert one.rows[-1]["train-loss"] == pytest.approx(1e8 / 2, rel=SIGMAS * (2 / 400) ** 0.5)
    model, scaling = (np.load(one.path / name) for name in ("model.npz", "scaling.npz"))
    feature = (120 - scaling["feature_mean"]) / scaling["feature_scale"]
    output = model["1.weight"] @ feature + model["1.bias"]
    assert output * scaling["target_scale"] + scaling["target_mean"] == pytest.approx(6.2e7, 1e-4)
    for unscaled in ({"standardize": "none"}, {"standardize_targets": False}):
        assert Dataset(str(file), "price", task="regression", **unscaled).test()[1].min() > 5e7


@pytest.mark.parametrize("decay", [0, 0.3])
def test_the_gradient_the_loss_and_the_gap_of_a_users_table(table, decay):
    settings = {"dataset": table, "num-clients": 1, "weight-decay": decay}
    task = Task(App().defaults | LINEAR | settings)
    data = Dataset(table, task="regression")
    parts = data.train(np.arange(160)), data.test()
    (rows, targets), (test_rows, test_targets) = (
        (np.c_[samples.astype(float), np.ones(len(labels))], labels.astype(float))
        for samples, labels in parts
    )

    def loss(model):
        return np.mean((rows @ model - targets) ** 2) / 2 + decay * model @ model / 2

    model = np.array([3.0, -20, 8, 1, 30])
    arrays = record(**{"1.weight": np.float32([model[:4]]), "1.bias": np.float32(model[4:])})
    ridge = np.sqrt(160 * decay) * np.eye(5)
    best = np.linalg.lstsq(np.r_[rows, ridge], np.r_[targets, np.zeros(5)], 1e-6)[0]
    scores = task.evaluate(1, arrays)
    gap = (loss(model) - loss(best)) / (loss(0 * model) - loss(best))
    assert scores["optimality-gap"] == pytest.approx(gap, 1e-6)
    errors = (test_rows @ model - test_targets) * data.target_scale
    assert scores["loss"] == pytest.approx(np.mean(errors**2) / 2)
    trained, _ = task.train(arrays, {"server-round": 1}, {"partition-id": 0})
    gradient = (rows @ model - targets) @ rows / 160 + decay * model
    after = np.concatenate(list(views(trained).values()), axis=None)
    np.testing.assert_allclose(after, model - 0.1 * gradient, 1e-5)


def test_the_built_in_problem_is_the_one_described():
    data = Dataset("least-squares", natural=True, task="regression", clients=10)
    samples, targets = data.train(np.arange(2050))
    assert np.bincount(data.owners).tolist() == [205] * 10
    eigenvalues = np.linalg.eigvalsh(samples.T.astype(float) @ samples / 2050)
    assert eigenvalues[-1] / eigenvalues[0] == pytest.approx(9, 0.1)  # by Marchenko and Pastur
    fewer = Dataset("least-squares", natural=True, task="regression", clients=2)
    np.testing.assert_equal(fewer.train(np.arange(410)), (samples[:410], targets[:410]))


def test_what_is_no_regression_or_no_classification_is_refused(table, tmp_path):
    with pytest.raises(AirCompError, match="set task=regression"):
        run(dataset=table, out=tmp_path / "run")
    with pytest.raises(AirCompError, match="swaps classes"):
        run(dataset=table, task="regression", attack="labels", out=tmp_path / "run")
    (tmp_path / "pets.csv").write_text("a,b,label\n" + "1,2,cat\n3,4,dog\n" * 5)
    with pytest.raises(AirCompError, match="must be numbers"):
        run(dataset=tmp_path / "pets.csv", task="regression", out=tmp_path / "run")


@pytest.mark.slow
def test_difference_coding_reaches_the_optimum_in_both_runtimes_and_after_a_resume(tmp_path):
    settings = LINEAR | SMALL | DIFFERENCES | {"learning-rate": 0.5, "num-server-rounds": 70}
    local = run(out=tmp_path / "local", workers=1, **settings)
    inline = run(out=tmp_path / "inline", runtime="inline", **settings)
    assert model_of(local.path) == model_of(inline.path)
    assert inline.rows[-1]["optimality-gap"] < 1e-12
    assert inline.warnings == []
    assert (inline.path / "figures/optimality-gap-by-uses.png").exists()
    resume(inline.path, None, None, 140)
    (resumed,) = load(inline.path).members
    assert resumed.warnings == []
    assert max(row["optimality-gap"] for row in resumed.rows[70:]) < 1e-12
