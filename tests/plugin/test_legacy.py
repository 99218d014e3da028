"""Apps of Flower's legacy API."""

import numpy as np
import pytest
from flwr.app import Context, RecordDict
from flwr.common import Parameters, ndarrays_to_parameters, parameters_to_ndarrays
from flwr.server import (
    LegacyContext,
    Server,
    ServerAppComponents,
    ServerConfig,
    SimpleClientManager,
)
from flwr.server import strategy as flower
from flwr.server.workflow import DefaultWorkflow
from flwr.serverapp import ServerApp

from flower_aircomp import (
    AirCompError,
    AirCompServerApp,
    AirCompStrategy,
    AirCompWorkflow,
    recorded,
)
from tests.apps.legacy.legacy_app import Client, accuracy
from tests.federation import FINE, Federation, fedavg
from tests.support import ROOT, aircomp, model_of, rounds_of

APP = ROOT / "tests/apps/legacy"


@pytest.fixture(scope="module")
def stock(tmp_path_factory, emulator):
    """Clients whose mod lets plain messages pass."""
    with Federation(3, tmp_path_factory.mktemp("legacy"), emulator, app=APP) as federation:
        yield federation


def context(**config):
    return Context(1, 1, {}, RecordDict(), config)


def first():
    return ndarrays_to_parameters(Client(0).get_parameters({}))


def serve(grid, make, kind=flower.FedAvg, config=None, **options):
    """The last model, and what the strategy's own function saw of each round's metrics."""
    models, seen = [], []

    def evaluate(number, arrays, _):
        models.append(arrays)
        return float(np.abs(arrays[0]).sum()) if arrays else 0.0, {}

    def gather(results):
        seen.append(sorted((count, own["name"]) for count, own in results))
        return {}

    strategy = kind(
        evaluate_fn=evaluate,
        fit_metrics_aggregation_fn=gather,
        evaluate_metrics_aggregation_fn=accuracy,
        **options,
    )
    make(strategy)(grid, context(**config or {}))
    return models[-1], seen


def as_app(kind, **keywords):
    def make(strategy):
        parts = ServerAppComponents(strategy=strategy, config=ServerConfig(num_rounds=3))
        return kind(server_fn=lambda _: parts, **keywords)

    return make


def as_workflow(**keywords):
    def make(strategy):
        workflow = DefaultWorkflow(fit_workflow=AirCompWorkflow(**keywords))
        return lambda grid, own: workflow(grid, LegacyContext(own, ServerConfig(3), strategy))

    return make


def quiet(grid, **more):
    return {"code": FINE, "snr_db": np.inf, "emulator": grid.emulator.address, **more}


def assert_same(ours, theirs):
    assert ours[1] == theirs[1]
    for got, wanted in zip(ours[0], theirs[0], strict=True):
        np.testing.assert_allclose(got, wanted, rtol=0, atol=2e-5)


def test_a_legacy_client_trains_from_its_noisy_copy_of_the_model(stock):
    """Each moves by 0.3 of its distance from its own number, so its noise shows in its update."""
    settings = quiet(stock, impairments="downlink:snr-db=0")
    app = as_app(AirCompServerApp, **settings)
    ours, _ = serve(stock, app, initial_parameters=first())
    clean, _ = serve(stock, as_app(ServerApp), initial_parameters=first())
    assert 0.01 < np.abs(ours[0] - clean[0]).max() < 1
    np.testing.assert_allclose(ours[4], clean[4])  # BatchNorm's variance bypasses the channel


def failing(number):
    return {"failing": 1 if number == 2 else -1}


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (flower.FedAvg, {}),
        (flower.FedAvg, {"initial_parameters": Parameters([], "numpy.ndarray")}),
        (flower.FedAvg, {"on_fit_config_fn": failing}),
        (flower.FedAvg, {"on_fit_config_fn": failing, "accept_failures": False}),
        (flower.FaultTolerantFedAvg, {"on_fit_config_fn": failing, "min_completion_rate_fit": 0.6}),
        (flower.FedProx, {"proximal_mu": 0.1}),
        (flower.FedAvgM, {"initial_parameters": first(), "server_momentum": 0.5}),
        (flower.FedAdam, {"initial_parameters": first()}),
        (flower.FedYogi, {"initial_parameters": first()}),
        (flower.FedAdagrad, {"initial_parameters": first(), "tau": 1e-3}),
    ],
)
def test_with_the_noise_off_it_is_flower(stock, kind, options):
    theirs = serve(stock, as_app(ServerApp), kind, **options)
    assert_same(serve(stock, as_app(AirCompServerApp, **quiet(stock)), kind, **options), theirs)
    assert_same(serve(stock, as_workflow(**quiet(stock, bound=2)), kind, **options), theirs)


@pytest.mark.parametrize("make", [lambda **given: as_app(AirCompServerApp, **given), as_workflow])
@pytest.mark.parametrize("evaluating", [0, 1])
def test_the_run_config_overrides_keywords_and_names_a_folder(stock, tmp_path, make, evaluating):
    config = {"SNR_dB": 3, "run-folder": str(tmp_path / "run")}
    app = make(**quiet(stock, code="analog"))
    model, _ = serve(stock, app, config=config, fraction_evaluate=evaluating)
    rows = rounds_of(tmp_path / "run")
    assert [row["aircomp-effective-snr-db"] for row in rows] == [3, 3, 3]
    assert rows[-1]["loss"] == np.abs(model[0]).sum()
    assert rows[-1]["accuracy"] == (pytest.approx(4 / 6) if evaluating else None)
    assert rows[-1]["aircomp-channel-uses"] == 12 + 4 + 4  # not BatchNorm's statistics
    assert [data for _, data in model_of(tmp_path / "run").values()] == [a.tobytes() for a in model]
    assert (tmp_path / "run/report.html").exists()


def test_no_code_is_stock_flower_and_a_plain_server_is_told_the_entry(stock, tmp_path):
    theirs = serve(stock, as_app(ServerApp), flower.FedMedian)
    with Federation(3, tmp_path, code=None, app=APP) as untold:
        for make in (as_app(AirCompServerApp, code="none"), as_workflow(code="none")):
            assert_same(serve(untold, make, flower.FedMedian), theirs)
        serve(untold, as_app(ServerApp))
        assert "AirCompServerApp(server_fn=...)" in untold.exchanges[-1][1][0].error.reason


def test_a_strategy_or_server_that_needs_single_updates_is_refused(stock):
    class Saving(flower.FedAvg):
        def aggregate_fit(self, server_round, results, failures):
            new, metrics = super().aggregate_fit(server_round, results, failures)
            self.saved = parameters_to_ndarrays(new)
            return new, metrics

    class Gathering(Server):
        def fit_round(self, server_round, timeout):
            raise AssertionError

    for kind in (flower.FedMedian, flower.Krum):
        for mean_only in (False, True):
            with pytest.raises(AirCompError, match="individual updates"):
                serve(stock, as_app(AirCompServerApp, mean_only=mean_only, **quiet(stock)), kind)
    unflagged = as_app(AirCompServerApp, **quiet(stock))
    assert_same(serve(stock, unflagged, Saving), serve(stock, as_app(ServerApp), Saving))
    with pytest.raises(AirCompError, match="own fit_round"):
        AirCompServerApp(Gathering(client_manager=SimpleClientManager()))(stock, context())


def test_a_server_with_its_own_loop_keeps_it(stock):
    class Brief(Server):
        def fit(self, num_rounds, timeout):
            return super().fit(2, timeout)

    def make(kind, **keywords):
        def app(strategy):
            server = Brief(client_manager=SimpleClientManager(), strategy=strategy)
            return kind(server_fn=lambda _: ServerAppComponents(server), **keywords)

        return app

    ours = serve(stock, make(AirCompServerApp, **quiet(stock)))
    assert_same(ours, serve(stock, make(ServerApp)))
    assert len(ours[1]) == 2


def test_the_wait_for_clients_is_bounded(stock):
    app = as_app(AirCompServerApp, **quiet(stock, connect_timeout=0.2))
    with pytest.raises(AirCompError, match=r"Fewer than 4 clients .* connect-timeout=0\.2"):
        serve(stock, app, min_available_clients=4)


def test_the_wrong_entry_names_the_right_one(stock):
    for wrap in (AirCompStrategy, lambda strategy: recorded(strategy, context())):
        with pytest.raises(AirCompError, match=r"AirCompServerApp\(server_fn=...\)"):
            wrap(flower.FedAvg())
    with pytest.raises(AirCompError, match="Wrap it in AirCompStrategy"):
        as_app(AirCompServerApp)(fedavg())(stock, context())
    with pytest.raises(AttributeError, match="AirCompServerApp"):
        as_app(ServerApp)(stock.air())(stock, context())
    with pytest.raises(AirCompError, match="A client of the legacy API needs AirCompServerApp"):
        stock.train(stock.air())
    with pytest.raises(AirCompError, match="use AirCompStrategy in it"):
        AirCompServerApp().main()


@pytest.mark.slow
def test_the_command_compares_such_an_app_with_no_further_line(tmp_path):
    done = aircomp(
        "compare", APP, "--vary", "code=none,nested", "--set", "snr-db=30", "--out", tmp_path
    )
    assert "Warning" not in done.stdout + done.stderr
    nested, none = sorted(tmp_path.glob("code_*"))
    assert rounds_of(nested)[0]["aircomp-bypass-bytes"] > 0
    heard = [(row["aircomp-heard"], row["aircomp-effective-snr-db"]) for row in rounds_of(nested)]
    assert heard == [(3, 30)] * 3
    assert rounds_of(nested)[-1]["loss"] == pytest.approx(rounds_of(none)[-1]["loss"], abs=0.05)
    assert list(model_of(none)) == list("01234")
    assert "0.6667" in (tmp_path / "report.html").read_text()
