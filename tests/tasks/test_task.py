import numpy as np
import pytest
import torch

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.generators import seeded
from flower_aircomp.runtimes.app import App
from flower_aircomp.tasks.models import MODELS
from flower_aircomp.tasks.objectives import Classification
from flower_aircomp.tasks.task import Task
from flower_aircomp.tasks.training import Sgd, descend
from server_app import stock_strategy
from tests.federation import bytes_of, numpy_of
from tests.tasks import own_models


def task(**settings):
    return Task(App().defaults | {key.replace("_", "-"): value for key, value in settings.items()})


def train(one, client=0, number=1):
    return one.train(one.initial_arrays(), {"server-round": number}, {"partition-id": client})


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("shape", [(1, 8, 8), (3, 32, 32), (2, 5, 3), (1, 1, 9)])
def test_models_fit_the_shape_even_in_a_batch_of_one(name, shape):
    assert MODELS[name](shape, 7)(torch.zeros(1, *shape)).shape == (1, 7)


@pytest.mark.parametrize("model", MODELS)
def test_each_model_learns(model):
    one = task(model=model, num_clients=2)
    assert one.evaluate(1, train(one)[0])["accuracy"] > 0.7


@pytest.mark.parametrize("name", ["mlp", "cnn"])
@pytest.mark.parametrize(("momentum", "decay"), [(0, 0), (0, 0.1), (0.8, 0.1)])
def test_descend_is_torchs_sgd_with_a_proximal_term(name, momentum, decay):
    torch.manual_seed(0)
    samples, labels = torch.randn(40, 1, 3, 3), torch.randint(3, (40,))
    ours, theirs = MODELS[name]((1, 3, 3), 3), MODELS[name]((1, 3, 3), 3)
    theirs.load_state_dict(ours.state_dict())
    anchors = [parameter.detach().clone() for parameter in theirs.parameters()]
    halves = [(samples[:25], labels[:25]), (samples[25:], labels[25:])]
    descend(ours, [halves] * 3, Sgd(0.3, 0.5, momentum, decay), Classification())
    optimizer = torch.optim.SGD(theirs.parameters(), 0.3, momentum, weight_decay=decay)
    for _ in range(3):
        optimizer.zero_grad()
        pull = sum(((p - a) ** 2).sum() for p, a in zip(theirs.parameters(), anchors, strict=True))
        (torch.nn.functional.cross_entropy(theirs(samples), labels) + 0.5 / 2 * pull).backward()
        optimizer.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


OWN_MODELS = [
    name
    for name, kind in vars(own_models).items()
    if isinstance(kind, type) and issubclass(kind, own_models.Plain)
]


@pytest.mark.parametrize("name", OWN_MODELS)
@pytest.mark.parametrize(("mu", "momentum", "decay"), [(0, 0, 0), (0, 0.8, 0.1), (0.5, 0.8, 0.1)])
def test_a_users_model_trains_as_in_a_plain_torch_loop(name, mu, momentum, decay):
    with seeded(0):
        batches = [(torch.randn(8, 64), torch.randint(3, (8,))) for _ in range(7)]
    with seeded(1):
        ours = getattr(own_models, name)((64,), 3)
        steps = [[(samples.clone(), labels)] for samples, labels in batches]
        descend(ours, steps, Sgd(0.1, mu, momentum, decay), Classification())
    with seeded(1):
        theirs = getattr(own_models, name)((64,), 3)
        pairs = [(parameter, parameter.detach().clone()) for parameter in theirs.parameters()]
        optimizer = torch.optim.SGD(theirs.parameters(), 0.1, momentum, weight_decay=decay)
        for samples, labels in batches:
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(theirs(samples), labels).backward()
            for parameter, anchor in pairs if mu else ():
                if parameter.requires_grad:
                    pull = mu * (parameter.detach() - anchor)
                    parameter.grad = pull if parameter.grad is None else parameter.grad + pull
            optimizer.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


def test_a_models_extra_state_lasts_from_round_to_round():
    one = task(model=f"{own_models.__file__}:WithExtraState", local_steps=3)
    arrays = one.initial_arrays()
    for number in (1, 2):
        arrays, _ = one.train(arrays, {"server-round": number}, {"partition-id": 0})
    assert arrays["_extra_state"].numpy() == 6


def test_a_state_dict_may_leave_out_what_is_frozen():
    one = task(model=f"{own_models.__file__}:SavingItsHead", num_clients=1)
    arrays, _ = train(one)
    assert list(arrays) == ["outer.weight", "outer.bias"]
    assert one.evaluate(1, arrays)["loss"] < one.evaluate(1, one.initial_arrays())["loss"]


@pytest.mark.parametrize("count", [1, 15, 16, 143])
def test_the_mlps_written_out_gradients_are_autograds_bit_for_bit(count):
    torch.manual_seed(0)
    model, samples, labels = (
        MODELS["mlp"]((64,), 10),
        torch.randn(count, 64),
        torch.randint(10, (count,)),
    )
    loss = torch.nn.functional.cross_entropy(model(samples), labels, reduction="sum")
    wanted = torch.autograd.grad(loss / count, list(model.parameters()))
    own, slopes = model.slopes([one.detach() for one in model.parameters()], samples, labels, count)
    assert all(map(torch.equal, [own, *slopes], [loss, *wanted]))


def test_local_steps_take_the_place_of_epochs_and_the_rate_decays():
    def model(number=1, **settings):
        return bytes_of(train(task(**settings), number=number)[0])

    # A client has 144 samples: 9 batches.
    assert model(local_steps=18, local_epochs=7) == model() != model(local_steps=17)
    assert model(3, learning_rate=0.4, learning_rate_decay=0.5) == model(3)


def test_gradient_updates_average_to_one_step_on_all_the_data():
    split = task(update="gradient", num_clients=3, partition="dirichlet")
    replies = [train(split, client) for client in range(3)]
    weights = [metrics["num-examples"] for _, metrics in replies]
    whole = numpy_of(train(task(update="gradient", num_clients=1))[0])
    assert sum(weights) == 1438
    for name, wanted in whole.items():
        mean = np.average([arrays[name].numpy() for arrays, _ in replies], 0, weights)
        np.testing.assert_allclose(mean, wanted, atol=1e-6)


def test_the_seed_alone_fixes_the_first_model_and_the_split():
    first = bytes_of(train(task(code="none"))[0])
    torch.manual_seed(5)
    assert bytes_of(train(task(code="nested", snr_db=3))[0]) == first
    assert bytes_of(train(task(seed=1))[0]) != first
    assert bytes_of(train(task(), number=2)[0]) != first


def test_a_client_with_no_samples_has_weight_0():
    many = task(num_clients=1500, model="resnet")
    arrays, metrics = train(many, 1499)
    assert metrics["num-examples"] == 0
    assert bytes_of(arrays) == bytes_of(many.initial_arrays())


def test_a_wrong_partition_id_or_device_is_named():
    with pytest.raises(SettingError, match="partition-id=10"):
        train(task(), 10)
    with pytest.raises(SettingError, match="device='cuda:99' is not available"):
        task(device="cuda:99")


@pytest.mark.parametrize(
    "name", ["FedAvg", "FedAvgM", "FedAdam", "FedYogi", "FedAdagrad", "FedProx"]
)
def test_the_reference_app_builds_each_strategy(name):
    assert type(stock_strategy(task(strategy=name).settings, 1)).__name__ == name
