"""A strategy's own aggregation gives stock Flower's model, or is refused before it changes one."""

import contextlib
import copy
import sqlite3

import h5py
import numpy as np
import pytest
from flwr.app import ArrayRecord, ConfigRecord, MetricRecord
from flwr.common import ndarrays_to_parameters, parameters_to_ndarrays
from flwr.server import LegacyContext, Server, ServerConfig, SimpleClientManager
from flwr.server import strategy as old
from flwr.server.workflow import DefaultWorkflow
from flwr.serverapp import ServerApp
from flwr.serverapp import strategy as flower

from flower_aircomp import AirCompError, AirCompServerApp, AirCompStrategy, AirCompWorkflow, load
from tests.federation import Federation, fedavg
from tests.plugin.test_legacy import context, quiet
from tests.support import ROOT

FLAGS = pytest.mark.parametrize("mean_only", [False, True])


@pytest.fixture(scope="module")
def three(tmp_path_factory, emulator):
    folder = tmp_path_factory.mktemp("three")
    with Federation(3, folder, emulator, app=ROOT / "tests/apps/three") as federation:
        yield federation


def play(three, strategy, rounds=1, **config):
    result = strategy.start(
        three, ArrayRecord([np.zeros(4)]), rounds, train_config=ConfigRecord(config)
    )
    return result.arrays["0"].numpy().mean()


def serve(three, kind, rounds=1, loop=Server, options=None, **keywords):
    """The server's last model. With no `keywords` it is stock Flower's."""
    options = {"initial_parameters": ndarrays_to_parameters([np.zeros(4)]), **(options or {})}
    server = loop(client_manager=SimpleClientManager(), strategy=kind(**options))
    app = AirCompServerApp if keywords else ServerApp
    app(server, ServerConfig(rounds), **(keywords and quiet(three, **keywords)))(three, context())
    return parameters_to_ndarrays(server.parameters)[0].mean()


def values_of(replies):
    return np.array([reply.content["model"]["0"].numpy() for reply in replies])


def own(function):
    """A FedAvg of the Message API whose model is `function` of the replies."""

    class Own(flower.FedAvg):
        def aggregate_train(self, server_round, replies):
            return ArrayRecord([function(list(replies))]), MetricRecord()

    return fedavg(Own)


class Punctual(flower.FedAvg):
    def aggregate_train(self, server_round, replies):
        in_time = [reply for reply in replies if not reply.content["told"]["late"]]
        return super().aggregate_train(server_round, in_time)


class OldPunctual(old.FedAvg):
    def aggregate_fit(self, server_round, results, failures):
        in_time = [pair for pair in copy.copy(results) if not pair[1].metrics["late"]]
        return super().aggregate_fit(server_round, in_time, failures)


class OldNova(old.FedAvg):
    def aggregate_fit(self, server_round, results, failures):
        for _, result in results:
            result.num_examples = result.metrics["tau"]
        return super().aggregate_fit(server_round, results, failures)


def nova(replies):
    return np.average(values_of(replies), 0, [reply.content["told"]["tau"] for reply in replies])


@FLAGS
def test_a_dropped_result_is_refused_and_weigh_leaves_it_out(three, mean_only):
    def weigh(metrics):
        return not metrics["late"]

    with pytest.raises(AirCompError, match=r"leaves the result of client 2 out .* weigh="):
        play(three, three.air(fedavg(Punctual), mean_only=mean_only), 3, **{"late-from": 3})
    with pytest.raises(AirCompError, match=r"leaves the result of client 2 out .* weigh="):
        serve(three, OldPunctual, mean_only=mean_only)
    assert play(three, fedavg(Punctual)) == serve(three, OldPunctual) == 1.5
    assert serve(three, OldPunctual, weigh=weigh) == pytest.approx(1.5)
    # With a fixed bound too, it is asked before anyone transmits.
    strategy = three.air(fedavg(Punctual), weigh=weigh, bound=10)
    assert play(three, strategy, 3, **{"late-from": 3}) == pytest.approx(4 + 4 + 1.5, abs=1e-5)


@FLAGS
def test_other_weights_are_refused_and_weigh_gives_them(three, mean_only):
    wanted, weigh = (4 + 6 + 18) / 9, lambda metrics: metrics["tau"]
    with pytest.raises(AirCompError, match=r"weights the results as 4 : 3 : 2.* weigh="):
        serve(three, OldNova, mean_only=mean_only)
    with pytest.raises(AirCompError, match="mean_only=True"):
        play(three, three.air(own(nova)))
    assert serve(three, OldNova) == pytest.approx(wanted)
    assert serve(three, OldNova, weigh=weigh) == pytest.approx(wanted)
    assert play(three, three.air(own(nova), mean_only=True, weigh=weigh)) == pytest.approx(wanted)
    assert play(three, three.air(weigh=weigh)) == pytest.approx(wanted)


def test_a_weigh_that_fails_or_leaves_all_out(three, caplog):
    with pytest.raises(AirCompError, match="metric 'steps', but client 0 has num-examples, late"):
        play(three, three.air(weigh=lambda metrics: metrics["steps"]))
    with pytest.raises(AirCompError, match="weigh gave -1 for client 0"):
        play(three, three.air(weigh=lambda _: -1))
    assert play(three, three.air(weigh=lambda _: 0), 4) == 0
    AirCompStrategy.from_run_config({"code": "none"}, fedavg(), weigh=lambda _: 1)
    assert "the weight 0 in every round" in caplog.text
    assert "weigh is not called" in caplog.text


class RunningSum:
    def __init__(self):
        self.total = np.zeros(4)

    def add(self, mean):
        self.total += mean
        return self.total


def test_an_aggregation_runs_once_with_all_its_effects(three, tmp_path):
    def effects(wrap):
        helper = RunningSum()
        with contextlib.closing(sqlite3.connect(":memory:")) as database:
            database.execute("create table log (mean)")

            def aggregate(replies):
                mean = values_of(replies).mean(0)
                database.execute("insert into log values (?)", [mean[0]])
                with h5py.File(tmp_path / "best.h5", "w") as file:
                    file["model"] = mean
                return helper.add(mean)

            last = play(three, wrap(own(aggregate)), 3)
            with h5py.File(tmp_path / "best.h5") as file:
                return [last, *file["model"], *np.ravel([*database.execute("select * from log")])]

    stock = effects(lambda inner: inner)
    assert effects(lambda inner: three.air(inner, mean_only=True)) == pytest.approx(stock)


def test_the_first_result_may_stand_for_the_mean_as_in_earlier_releases(three):
    class First(old.FedAvg):
        def aggregate_fit(self, server_round, results, failures):
            return results[0][1].parameters, {}

    assert serve(three, First, 3, mean_only=True) == pytest.approx(12)
    first = own(lambda replies: values_of(replies[:1])[0])
    assert play(three, three.air(first, mean_only=True), 3) == pytest.approx(12)


def counting(base, calls):
    """A subclass that reads the results' arrays, and notes each call of a public method."""

    def counted(name):
        def method(self, *arguments, **keywords):
            calls.append(name)
            if name == "aggregate_train":
                values_of(arguments[1])
            if name == "aggregate_fit":
                parameters_to_ndarrays(arguments[1][0][1].parameters)
            return getattr(base, name)(self, *arguments, **keywords)

        return method

    names = [name for name in vars(base) if name[0] != "_" and callable(getattr(base, name))]
    return type("Counting", (base,), {name: counted(name) for name in names})


def test_each_method_is_called_as_often_as_in_stock_flower(three):
    stock, ours = [], []
    play(three, fedavg(counting(flower.FedAvg, stock)), 3)
    play(three, three.air(fedavg(counting(flower.FedAvg, ours)), mean_only=True), 3)
    serve(three, counting(old.FedAvg, stock), 3)
    serve(three, counting(old.FedAvg, ours), 3, mean_only=True)
    assert stock.count("aggregate_train") == stock.count("aggregate_fit") == 3
    assert ours == stock


@FLAGS
def test_a_strategy_gets_a_reply_for_each_client_and_is_called_once(three, mean_only):
    inner, calls = fedavg(), []
    stock = inner.aggregate_train

    def scaled(server_round, replies):
        calls.append(
            [next(iter(reply.content.metric_records.values()))["tau"] for reply in replies]
        )
        print(replies[0].content, replies[0].content["model"].count_bytes())
        arrays, metrics = stock(server_round, copy.deepcopy(replies))
        return ArrayRecord([arrays["0"].numpy() * len(replies) / 3]), metrics

    inner.aggregate_train = scaled
    assert play(three, three.air(inner, mean_only=mean_only)) == pytest.approx(4)
    assert calls == [[4, 3, 2]]
    with pytest.raises(AirCompError, match=r"ask reply.has_content\(\) first.*out of ideas"):
        play(three, three.air(inner, mean_only=mean_only), failing=1)


@FLAGS
def test_results_that_are_kept_for_later_are_refused(three, mean_only):
    class Personal(flower.FedAvg):
        kept = ()

        def configure_train(self, server_round, arrays, config, grid):
            arrays = ArrayRecord([values_of(self.kept)[0]]) if self.kept else arrays
            return super().configure_train(server_round, arrays, config, grid)

        def aggregate_train(self, server_round, replies):
            self.kept = replies
            return super().aggregate_train(server_round, replies)

    with pytest.raises(AirCompError, match="reads their arrays later"):
        play(three, three.air(fedavg(Personal), mean_only=mean_only), 2)


def looping(function):
    class Loop(Server):
        def fit(self, num_rounds, timeout):
            self.parameters = self._get_initial_parameters(0, timeout)
            for number in range(1, num_rounds + 1):
                results = self.fit_round(number, timeout)[2][0]
                values = [parameters_to_ndarrays(result.parameters)[0] for _, result in results]
                self.parameters = ndarrays_to_parameters([function(values, 0)])
            return super().fit(0, timeout)[0], 0.0

        def _get_initial_parameters(self, server_round, timeout):
            return (
                self.parameters
                if self.parameters.tensors
                else super()._get_initial_parameters(0, timeout)
            )

    return Loop


def test_a_servers_own_loop_is_checked_too(three):
    assert serve(three, old.FedAvg, loop=looping(np.median)) == 2
    with pytest.raises(AirCompError, match="Loop reads the arrays"):
        serve(three, old.FedAvg, loop=looping(np.median), mean_only=False)
    assert serve(three, old.FedAvg, 2, looping(np.mean), mean_only=True) == pytest.approx(8)


def test_what_a_subclass_sets_stays_on_it(three, caplog):
    class Annealed(AirCompStrategy):
        def __init__(self, strategy, **settings):
            super().__init__(strategy, **settings)
            self.eta = 0.001

    def tune(self):
        self.beta_1 = 0.5

    strategy = Annealed(inner := fedavg(flower.FedAdam), **quiet(three))
    assert play(three, strategy) == pytest.approx(play(three, fedavg(flower.FedAdam)))
    tune(strategy)
    assert (strategy.eta, inner.eta, inner.beta_1) == (0.001, 0.1, 0.5)
    assert "set self.strategy.eta" in caplog.text


def test_two_records_and_secure_aggregation_are_named_in_the_first_round(three):
    three.settle()
    with pytest.raises(AirCompError, match="several ArrayRecords, but one goes over the air"):
        play(three, three.air(), 5, twice=True)
    assert len(three.exchanges) == 1
    with pytest.raises(AirCompError, match="Secure aggregation cannot go over the air"):
        serve(three, old.FedAvg, options={"on_fit_config_fn": lambda _: {"secure": True}}, seed=0)


def test_momentum_begins_when_someone_is_first_heard(three, tmp_path):
    np.save(tmp_path / "gains.npy", [[0, 0, 0], [1, 1, 1], [1, 1, 1]])
    options = {"server_momentum": 0.5}
    channel = f"file:path={tmp_path / 'gains.npy'},axes=round/client,unit=amplitude"
    ours = serve(three, old.FedAvgM, 3, options=options, channel=channel)
    assert ours == pytest.approx(serve(three, old.FedAvgM, 2, options=options)) == 10


def test_a_strategy_may_give_none_for_its_metrics(three):
    class Terse(old.FedAvg):
        def aggregate_fit(self, *arguments):
            return super().aggregate_fit(*arguments)[0], None

        def aggregate_evaluate(self, *_):
            return None, None

    assert serve(three, Terse, seed=0) == pytest.approx(4)


def test_a_seed_fixes_the_client_that_gives_the_first_model(three):
    def first(seed):
        return serve(three, old.FedAvg, 0, options={"initial_parameters": None}, seed=seed)

    once = list(map(first, range(8)))
    assert list(map(first, range(8))) == once
    assert len(set(once)) > 1


@pytest.mark.parametrize("fault", ["model", "server", "clients"])
def test_a_workflows_last_round_can_fail(three, tmp_path, fault):
    class Failing(old.FedAvg):
        def aggregate_fit(self, number, *arguments):
            new, metrics = super().aggregate_fit(number, *arguments)
            broken = (fault, number) == ("model", 2)
            return ndarrays_to_parameters([np.full(4, np.inf)]) if broken else new, metrics

        def evaluate(self, number, parameters):
            if (fault, number) == ("server", 2):
                raise ZeroDivisionError
            return 1.0, {}

    def evaluate(grid, own):
        if fault == "clients" and own.state["config"]["current_round"] == 2:
            raise ZeroDivisionError

    workflow = DefaultWorkflow(AirCompWorkflow(**quiet(three)), evaluate)
    legacy = LegacyContext(context(**{"run-folder": str(tmp_path)}), ServerConfig(2), Failing())
    with pytest.raises((AirCompError, ZeroDivisionError), match=r"diverged in round 2|^$"):
        workflow(three, legacy)
    assert workflow.evaluate_workflow is evaluate
    assert not load(tmp_path).runs.finished.any()
