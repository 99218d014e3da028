import os
import re
import time

import numpy as np
import psutil
import pytest

from flower_aircomp import AirCompError
from flower_aircomp.base.processes.children import free_ports
from flower_aircomp.emulator.process import EmulatorProcess
from flower_aircomp.emulator.receiver import EmulatorSum
from tests.federation import assert_close, bytes_of, fedavg, mean_step, plain_model, record
from tests.support import wait_until

EVERYONE, OTHERS = [0, 1, 2, 3], [0, 2, 3]
PATIENT = 3  # seconds for which the healthy clients are waited


def heard_counts(result):
    return [metrics["aircomp-heard"] for metrics in result.train_metrics_clientapp.values()]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("die-training", "process died"),
        ("die-between", "process died"),
        ("die-streaming", "process died"),
        ("raise", "out of ideas"),
        ("stale", "update of round 1, not 2"),
        ("lose-state", "restarted"),
        ("nan", "'w' holds NaN or infinity"),
        ("inf", "'w' holds NaN or infinity"),
        ("nan-bypassed", "'bn.running_var' holds NaN"),
        ("other-names", "names differ"),
        ("other-shapes", "has shape (300,)"),
        ("no-weight", "with the weight 'num-examples'"),
        ("weight=-1", "num-examples=-1"),
        ("weight=nan", "num-examples=nan"),
        ("weight=inf", "num-examples=inf"),
        ("other-version", "0.0.1"),
        ("lacks-code", "no code is named 'nested'"),
    ],
)
def test_a_faulty_client_is_left_out_named_and_back_next_round(federation, caplog, fault, reason):
    model = record(w=np.zeros(301), **{"bn.running_var": np.ones(2)})
    strategy = federation.air(code="nested:levels=400001")
    result, models = federation.train(strategy, model, 3, {"1@2": fault})
    for number, heard in enumerate([EVERYONE, OTHERS, EVERYONE], 1):
        assert_close(models[number], mean_step(models[number - 1], number, heard), atol=2e-5)
    assert heard_counts(result) == [4, 3, 4]
    assert result.train_metrics_clientapp[2]["score"] == pytest.approx((2 * 1 + 3 * 40) / 44)
    assert re.search(rf"Round 2: client 1 is left out: .*{re.escape(reason)}", caplog.text)


@pytest.mark.parametrize("fault", ["hang-training", "hang-between"])
def test_a_straggler_is_left_out_and_not_waited_for_again(federation, caplog, fault):
    strategy = federation.air(train_timeout=PATIENT, transmit_timeout=PATIENT)
    _, models = federation.train(strategy, rounds=2, script={"1@1": fault})
    for number in (1, 2):
        assert_close(models[number], mean_step(models[number - 1], number, OTHERS))
    assert re.search(r"Round 1: .* left out: it did not answer within", caplog.text)
    assert re.search(r"Round 2: .* left out: it is still busy", caplog.text)
    if fault == "hang-between":
        federation.settle()
        assert re.search(
            "Too late: .*no open slot", (federation.folder / "client-1.log").read_text()
        )


def test_a_stream_that_hangs_half_way_adds_nothing(federation):
    strategy = federation.air(transmit_timeout=PATIENT)
    _, (before, after) = federation.train(strategy, script={1: "hang-streaming"})
    assert_close(after, mean_step(before, 1, OTHERS))


@pytest.mark.parametrize("fault", ["lose-reply", "retry"])
def test_a_client_that_was_heard_counts_once(federation, fault):
    result, (before, after) = federation.train(federation.air(), script={1: fault})
    assert_close(after, mean_step(before, 1, EVERYONE))
    assert heard_counts(result) == [4]


def test_a_weight_of_0_adds_nothing(federation):
    _, (before, after) = federation.train(federation.air(), script={1: "weight=0"})
    assert_close(after, mean_step(before, 1, OTHERS))


@pytest.mark.parametrize("bound", ["auto", 1.0])
def test_the_prime_grows_when_a_client_joins(federation, bound):
    def join(number):
        federation.visible = 2 if number < 2 else 4

    strategy = federation.air(code="nested:levels=400001", bound=bound)
    _, models = federation.train(strategy, rounds=3, after_round=join)
    for number, heard in enumerate([[0, 1], [0, 1], EVERYONE], 1):
        assert_close(models[number], mean_step(models[number - 1], number, heard), atol=2e-5)


def test_a_given_prime_that_the_clients_outgrow_ends_the_run(federation):
    with pytest.raises(AirCompError, match="prime=53 is too small: 4 clients"):
        federation.train(federation.air(code="nested:prime=53"))


@pytest.mark.parametrize(
    ("script", "min_heard"),
    [
        ({f"{client}@2": "die-between" for client in EVERYONE}, 1),
        ({f"{client}@2": "weight=0" for client in EVERYONE}, 1),
        ({"1@2": "raise"}, 4),
        ({"1@2": "die-between"}, 4),
    ],
)
def test_a_round_of_too_few_is_skipped(federation, caplog, script, min_heard):
    result, models = federation.train(federation.air(min_heard=min_heard), rounds=3, script=script)
    assert_close(models[2], models[1], atol=0)
    assert_close(models[3], mean_step(models[2], 3, EVERYONE))
    assert [m["aircomp-skipped"] for m in result.train_metrics_clientapp.values()] == [0, 1, 0]
    assert "Round 2 is skipped" in caplog.text


@pytest.mark.parametrize(
    ("fault", "rounds", "message"),
    [
        ("raise", 9, "3 rounds in a row were skipped.*4 of the clients.*out of ideas"),
        ("raise", 2, "Every round was skipped.*out of ideas"),
        ("nan", 9, "The model has diverged"),
    ],
)
def test_a_run_of_skipped_rounds_ends_with_the_reason(federation, fault, rounds, message):
    with pytest.raises(AirCompError, match=message):
        federation.train(federation.air(), rounds=rounds, script=dict.fromkeys(EVERYONE, fault))


def test_the_wait_for_clients_is_bounded(federation):
    strategy = federation.air(fedavg(min_available_nodes=5), connect_timeout=0.5)
    with pytest.raises(AirCompError, match=r"Only 4 clients .* connect-timeout=0\.5"):
        federation.train(strategy)


def test_an_unreachable_emulator_is_named(federation):
    address = f"localhost:{free_ports(1)[0]}"
    with pytest.raises(AirCompError, match=f"{address} is unreachable.*Inside a container"):
        federation.train(federation.air(emulator=address))
    assert not federation.exchanges


@pytest.mark.parametrize("moment", ["between the steps", "during the fetch", "in a one-step round"])
def test_a_restarted_emulator_changes_nothing(federation, tmp_path, monkeypatch, caplog, moment):
    settings = {"code": "nested", "channel": "rician", "snr_db": 25}
    settings["bound"] = "previous" if "one-step" in moment else "auto"
    unbroken, _ = federation.train(federation.air(**settings), plain_model(), 3)
    log = tmp_path / "emulator.log"
    with EmulatorProcess(log) as own:
        own.wait_until_ready()
        monkeypatch.setenv("AIRCOMP_TOKEN", own.token)
        pid = int(wait_until(lambda: re.search(r"Process (\d+)", log.read_text()))[1])
        victim, script = psutil.Process(pid), {}
        if moment == "between the steps":
            script = {"1@2": "kill-emulator"}
        else:
            method = "read" if "fetch" in moment else "close"
            real, calls = getattr(EmulatorSum, method), iter(range(99))

            def kill_first(*arguments):
                if next(calls) == (2 if method == "read" else 1):
                    victim.kill()
                    time.sleep(0.1)
                return real(*arguments)

            monkeypatch.setattr(EmulatorSum, method, kill_first)
        strategy = federation.air(emulator=own.target.address, **settings)
        broken, _ = federation.train(
            strategy, plain_model(), 3, script, config={"emulator-pid": pid}
        )
    assert "Round 2: the emulator lost the slot" in caplog.text
    assert bytes_of(broken.arrays) == bytes_of(unbroken.arrays)
    assert broken.train_metrics_clientapp == unbroken.train_metrics_clientapp
    assert not own.target.is_healthy(0.2)


def test_a_worker_killed_while_idle_misses_nothing(federation):
    worker = psutil.Process(federation.ask()[1].content["about"]["pid"])
    assert worker.pid != os.getpid()
    worker.kill()
    wait_until(lambda: worker.status() == psutil.STATUS_ZOMBIE and worker.num_threads() == 1)
    assert heard_counts(federation.train(federation.air())[0]) == [4]


def test_error_feedback_drops_an_update_for_which_the_others_stood_in(federation):
    strategy = federation.air(error_feedback=True)
    _, models = federation.train(strategy, rounds=3, script={"1@2": "lose-first-reply"})
    for number, heard in enumerate([EVERYONE, OTHERS, EVERYONE], 1):
        assert_close(models[number], mean_step(models[number - 1], number, heard))
