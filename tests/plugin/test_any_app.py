"""With the noise off, an app ends in stock Flower's model, or is refused with the cause."""

import numpy as np
import pytest
from flwr.app import Array, ArrayRecord, ConfigRecord, Context, MetricRecord, RecordDict
from flwr.serverapp import strategy as flower

from flower_aircomp import AirCompError, AirCompStrategy, recorded
from tests.federation import Federation, assert_close, fedavg, numpy_of, record
from tests.support import ROOT, model_of, rounds_of


@pytest.fixture(scope="module")
def _three(tmp_path_factory, emulator):
    folder = tmp_path_factory.mktemp("assorted")
    with Federation(3, folder, emulator, app=ROOT / "tests/apps/assorted") as federation:
        yield federation


@pytest.fixture
def three(_three, emulator):
    yield _three
    _three.settle()
    assert emulator.receiver.status().open_slots == 0


def play(three, strategy, model, kind="add", rounds=1, **config):
    config = ConfigRecord({"kind": kind, **config})
    return strategy.start(three, record(**model), rounds, train_config=config)


def both(three, inner, model, kind="add", rounds=1, **settings):
    """Our model and last metrics, once the model has been held against stock Flower's."""
    stock = numpy_of(play(three, inner(), model, kind, rounds).arrays)
    result = play(three, three.air(inner(), **settings), model, kind, rounds)
    assert_close(numpy_of(result.arrays), stock, atol=5e-6)
    return numpy_of(result.arrays), result.train_metrics_clientapp[
        max(result.train_metrics_clientapp)
    ]


def sending(alter):
    """A strategy that sends each node the records that `alter` makes of the arrays."""

    class Own(flower.FedAvg):
        def configure_train(self, server_round, arrays, config, grid):
            messages = list(super().configure_train(server_round, arrays, config, grid))
            for message in messages:
                records = alter(numpy_of(arrays), message.metadata.dst_node_id % 1000)
                message.content = RecordDict({**records, "config": config})
            return messages

    return lambda: fedavg(Own)


W = {"w": np.ones(3)}
BOUNDS = pytest.mark.parametrize("bound", ["auto", "previous", 9])


def test_arrays_that_are_halved_before_they_are_sent(three):
    halving = sending(lambda arrays, _: {"arrays": record(w=arrays["w"] / 2)})
    assert both(three, halving, W)[0]["w"] == pytest.approx(0.7333, abs=1e-4)


@BOUNDS
@pytest.mark.parametrize(
    "alter",
    [
        lambda arrays, me: {"arrays": record(w=arrays["w"] * (np.arange(3) != me))},
        lambda arrays, me: {"model": record(w=arrays["w"] + me)},
        lambda arrays, me: {"model": record(w=arrays["w"]), "control": record(w=np.zeros(9))},
        lambda arrays, me: {"arrays": record(w=arrays["w"], more=np.full(2, me * 1.0))},
    ],
)
def test_arrays_that_differ_by_client_or_lie_under_another_key(three, alter, bound):
    if bound == "previous" and "control" in alter(W, 0):
        bound = "auto"  # the whole model is sent, and it outgrows the range of the round before
    both(three, sending(alter), W, rounds=3, bound=bound)


def test_arrays_that_are_sent_in_another_order(three):
    turning = sending(lambda arrays, _: {"arrays": record(**dict(reversed(arrays.items())))})
    model, _ = both(three, turning, {**W, "b": np.zeros(3)}, "opposed")
    assert (model["w"][0], model["b"][0]) == pytest.approx((2, -1))


@BOUNDS
def test_integers_that_come_back_as_floats_cross_the_channel(three, bound):
    model, metrics = both(three, fedavg, {"w": np.zeros(3, int)}, "same", 3, bound=bound)
    assert model["w"] == pytest.approx(0.6)
    assert metrics["aircomp-channel-uses"] == 3 * 3


def test_a_counter_stays_one_and_votes_on_floats_do_not_become_one(three):
    model, _ = both(three, fedavg, {"w": np.ones(3, np.float32), "n": np.int64(0)}, rounds=2)
    assert (model["w"].dtype, model["n"].dtype, model["n"]) == (np.float32, np.int64, 2)
    assert both(three, fedavg, W, "signs", bypass="w")[0]["w"] == pytest.approx(4 / 6)


@BOUNDS
def test_a_reply_with_some_of_the_arrays_pays_for_those_alone(three, bound):
    model = {"backbone": np.ones(500), "lora": np.zeros(4)}
    assert both(three, fedavg, model, "adapter", 3, bound=bound)[1]["aircomp-channel-uses"] == 12


@BOUNDS
def test_the_first_replies_may_make_the_model(three, bound):
    assert both(three, fedavg, {}, "make", 3, bound=bound)[0]["n"].dtype == np.int64


@BOUNDS
def test_a_model_may_change_its_shapes(three, bound):
    assert both(three, fedavg, W, "grow", 3, bound=bound)[0]["w"].shape == (6,)


def test_constant_infinities_and_ones_that_go(three):
    model, metrics = both(three, fedavg, {"mask": np.float32([0, -np.inf, np.nan])}, rounds=2)
    assert (model["mask"][1], metrics["aircomp-channel-uses"]) == (-np.inf, 9)
    assert both(three, fedavg, {**W, "best": np.array([np.inf])}, "best", 2)[0]["best"] == 5


def test_replies_that_are_gradients(three):
    def error(**settings):
        strategy = three.air(**{"code": "balanced", "snr_db": 25, **settings})
        got = play(three, strategy, model, "gradient", 2).arrays["w"].numpy()
        return np.linalg.norm(got - wanted) / np.linalg.norm(wanted)

    model = {"w": np.ones(999)}
    wanted = both(three, fedavg, model, "gradient", reply="update")[0]["w"]
    assert error(reply="update") < 0.1
    error(reply="model")
    private = {"code": "analog:power=average", "privacy": "gaussian"}
    for settings in ({}, private):
        with pytest.raises(AirCompError, match="set reply=update"):
            error(**settings)


def test_a_carry_does_not_outlive_its_run(three):
    same = three.air(error_feedback=True)
    for strategy in (same, three.air(error_feedback=True), same, same):
        result = play(three, strategy, {"w": np.zeros(2)}, "one")
        assert result.arrays["w"].numpy() == pytest.approx(1)


def indexed(*arrays):
    return {str(index): array for index, array in enumerate(arrays)}


ONES, ZEROS, SIGNED = np.ones(50), np.zeros(50), np.linspace(-1, 1, 50)


@pytest.mark.parametrize(
    ("model", "statistics"),
    [
        (indexed(ONES, ZEROS, ZEROS, ONES, np.int64(0)), ["2", "3"]),
        (indexed(np.ones((2, 50)), ZEROS, ONES, ZEROS, ZEROS, ONES, np.ones(3)), ["4", "5"]),
        (indexed(np.ones((2, 50)), ONES * 0.9, SIGNED, SIGNED, ONES * 0.3), ["3", "4"]),
        (indexed(np.ones((2, 50)), ZEROS, ONES, np.int64(0)), ["1", "2"]),
        (indexed(np.ones((2, 50)), SIGNED, ONES, ZEROS, ONES, ZEROS), []),  # two LayerNorms
    ],
)
def test_batchnorm_is_known_without_its_names(three, model, statistics):
    stock = numpy_of(play(three, fedavg(), model, rounds=3).arrays)
    noisy = numpy_of(play(three, three.air(code="analog", snr_db=3), model, rounds=3).arrays)
    exact = [k for k in stock if stock[k].ndim and np.allclose(noisy[k], stock[k], atol=1e-9)]
    assert exact == statistics


def test_a_variance_that_the_strategy_drives_below_zero_is_warned_of_once(three, caplog):
    def inner():
        return fedavg(flower.FedAvgM, server_momentum=0.9, server_learning_rate=3.0)

    both(three, inner, {**W, "bn.running_var": np.ones(2)}, "shrink", 2)
    assert caplog.text.count("'bn.running_var' is below zero. The strategy's step") == 1


class Stopping(flower.FedAvg):
    """Has a loop of its own, with a parameter of its own."""

    def remember(self, log):
        self.log = log

    def one_round(self, number, grid, arrays, config):
        asked = self.configure_train(number, arrays, config, grid)
        return self.aggregate_train(number, grid.send_and_receive(asked))

    def start(self, grid, initial_arrays, num_rounds, *, train_config, evaluate_fn=None, stop=2):
        result = flower.Result(initial_arrays)
        for number in range(1, min(num_rounds, stop) + 1):
            result.arrays, metrics = self.one_round(number, grid, result.arrays, train_config)
            result.train_metrics_clientapp[number] = metrics
            if evaluate_fn:
                self.log.append(evaluate_fn(number, result.arrays))
        return result


def test_a_start_of_the_apps_own_runs(three):
    model, metrics = both(three, lambda: fedavg(Stopping), W, rounds=5)
    assert (model["w"][0], metrics["aircomp-heard"]) == pytest.approx((1.4667, 3), abs=1e-4)


def test_it_is_recorded_too_and_keeps_its_attributes_and_methods(three, tmp_path):
    inner, log, config = fedavg(Stopping), [], ConfigRecord({"kind": "add"})
    context = Context(1, 1, {}, RecordDict(), {"run-folder": str(tmp_path / "run")})
    strategy = recorded(three.air(inner), context)
    strategy.remember(log)
    strategy.fraction_train = 0.7
    assert (inner.fraction_train, strategy.min_train_nodes, strategy.log) == (0.7, 1, log)
    result = strategy.start(
        three,
        record(**W),
        5,
        train_config=config,
        evaluate_fn=lambda number, _: MetricRecord({"loss": 1 / number}),
        stop=4,
    )
    rows = [(row["loss"], row["aircomp-heard"]) for row in rounds_of(tmp_path / "run")]
    assert rows == [(one["loss"], 2) for one in log] == [(1 / n, 2) for n in (1, 2, 3, 4)]
    assert model_of(tmp_path / "run")["w"][1] == result.arrays["w"].numpy().tobytes()
    assert strategy.one_round(5, three, result.arrays, config)[1]["aircomp-heard"] == 2
    strategy.close()
    assert "aggregate_train" not in vars(inner)
    with pytest.raises(AttributeError, match="fraction_fit"):
        _ = strategy.fraction_fit


def test_the_prefix_wins_and_the_keys_that_were_taken_are_named(caplog):
    config = {"compression": "topk", "code": "analog", "aircomp_code": "ldpc", "rate": 1}
    settings = AirCompStrategy.from_run_config(config, fedavg()).aircomp.settings
    assert (settings.code, settings.compression) == ("ldpc", "topk")
    assert "keys of the app for its own: compression." in caplog.text
    config["aircomp-compression"] = "none"
    assert AirCompStrategy.from_run_config(config, fedavg()).aircomp.settings.compression == "none"


def test_our_keys_in_any_spelling_and_an_apps_own_under_our_names(caplog):
    config = {"snr_db": 7.0, "Error Feedback": True, "transceiver": "b210", "reply": 3}
    settings = AirCompStrategy.from_run_config(config, fedavg()).aircomp.settings
    assert (settings.snr_db, settings.error_feedback) == (7, True)
    assert (settings.transceiver, settings.reply) == ("inversion", "model")
    assert "transceiver='b210' is none of flower-aircomp's" in caplog.text
    for mistyped in ({"aircomp-snr": 3}, {"aircomp.snr-db": 3}, {"compression": "rotat"}):
        with pytest.raises(AirCompError, match="Did you mean"):
            AirCompStrategy.from_run_config(mistyped, fedavg())
    with pytest.raises(AirCompError, match="'snr-db' is given twice"):
        AirCompStrategy.from_run_config({"snr_db": 7.0, "snr-db": 9.0}, fedavg())


@pytest.mark.parametrize("meddle", ["message", "reply", "weight"])
def test_a_mod_outside_ours_that_changes_something_is_refused(three, meddle):
    with pytest.raises(AirCompError, match="List aircomp_mod first"):
        play(three, three.air(), W, meddle=meddle)


def test_what_else_cannot_be_added_is_refused(three):
    class Twice(flower.FedAvg):
        def configure_train(self, *arguments):
            return [*super().configure_train(*arguments), *super().configure_train(*arguments)]

    class Choosy(flower.FedAvg):
        def _check_and_log_replies(self, replies, **options):
            return super()._check_and_log_replies(replies[1:], **options)

    with pytest.raises(AirCompError, match="several train messages"):
        play(three, three.air(fedavg(Twice)), W)
    with pytest.raises(AirCompError, match="'w' can go over the air from some clients only"):
        play(three, three.air(), {"w": np.zeros(2, int)}, "mixed")
    patched = fedavg()
    patched.aggregate_train = flower.FedMedian().aggregate_train
    for inner in (fedavg(Choosy), patched):
        with pytest.raises(AirCompError, match="individual updates"):
            play(three, three.air(inner), W)
    clipping = flower.DifferentialPrivacyServerSideFixedClipping(three.air(), 0.0, 0.1, 3)
    with pytest.raises((AirCompError, ValueError)):
        play(three, clipping, W)
    clipping.strategy.close()


def test_a_strategy_may_step_along_the_mean_gradient(three):
    class Descent(flower.FedAvg):
        def configure_train(self, server_round, arrays, config, grid):
            self.model = numpy_of(arrays)
            return super().configure_train(server_round, arrays, config, grid)

        def aggregate_train(self, server_round, replies):
            assert all("trained" in reply.content for reply in replies)
            mean, metrics = super().aggregate_train(server_round, replies)
            new = {name: Array(old - 0.5 * mean[name].numpy()) for name, old in self.model.items()}
            return ArrayRecord(new), metrics

    both(three, lambda: fedavg(Descent), W, "gradient", 3, reply="update")
    with pytest.raises(AirCompError, match="set reply=update"):
        both(three, lambda: fedavg(Descent), {"w": np.zeros(99)}, "gradient", 2)
    with pytest.raises(AirCompError, match="'w' of int8, but only floats cross the channel"):
        both(three, lambda: fedavg(Descent), W, "signs", 3, reply="update")
