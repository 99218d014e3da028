import errno
import os
import shutil
import types

import numpy as np
import pytest
from flwr.app import Context, MetricRecord, RecordDict
from flwr.serverapp.strategy import DifferentialPrivacyClientSideFixedClipping, FedAvg

from flower_aircomp import AirCompError, load, recorded
from flower_aircomp.experiments import launcher
from flower_aircomp.plugin.recording import checkpoint, checkpointing
from flower_aircomp.results.report import write_report
from flower_aircomp.store.folder import RunFolder
from tests.federation import fedavg, record
from tests.plugin.test_promises import STRATEGIES
from tests.support import ROOT, aircomp, model_of, rounds_of, untimed

WORK_PER_SAVE = checkpointing._WORK_PER_SAVE


@pytest.fixture(autouse=True)
def _a_checkpoint_in_every_round(monkeypatch):
    monkeypatch.setattr(checkpointing, "_WORK_PER_SAVE", 0)


class KilledError(Exception):
    pass


def run(federation, folder, strategy, rounds=6, killed_in=None, script=None):
    def evaluate(number, arrays):
        if number == killed_in:
            raise KilledError
        return MetricRecord({"loss": float(np.abs(arrays["w"].numpy()).sum())})

    config = {"run-folder": str(folder), "run-folder-prepared": True, "seed": 3}
    model = record(w=np.zeros(40, np.float32), count=np.int64(0), file=np.ones((2, 2)))
    strategy = recorded(strategy, Context(1, 1, {}, RecordDict(), config))
    return strategy.start(
        federation, model, rounds, train_config=federation.config(script), evaluate_fn=evaluate
    )


@pytest.mark.parametrize("name", STRATEGIES)
@pytest.mark.parametrize(
    "air",
    [None, {"code": "nested"}, {"bound": "previous", "channel": "rician", "error_feedback": True}],
)
def test_a_resumed_run_is_the_unbroken_one(federation, tmp_path, name, air):
    def strategy():
        inner = STRATEGIES[name](fraction_train=0.5)
        return federation.air(inner, **{"code": "balanced", "snr_db": 18, **air}) if air else inner

    run(federation, tmp_path / "whole", strategy())
    for number in (1, 2, 5):
        with pytest.raises(KilledError):
            run(federation, tmp_path / "broken", strategy(), killed_in=number)
        federation.settle()
        with (tmp_path / "broken/rounds.jsonl").open("a") as lines:
            lines.write(f'{{"round": {number}, "loss": 0}}\n{{"round": ')  # ahead of the checkpoint
    run(federation, tmp_path / "broken", strategy())
    assert untimed(tmp_path / "broken") == untimed(tmp_path / "whole")
    assert model_of(tmp_path / "broken") == model_of(tmp_path / "whole")
    assert len({row["score"] for row in rounds_of(tmp_path / "whole")}) > 1  # the sample varied


def test_a_full_disk_leaves_the_last_checkpoint_whole(federation, tmp_path, monkeypatch):
    run(federation, tmp_path / "whole", federation.air(), 3)
    for failing in range(3):  # in the round's line, its histogram and its checkpoint
        folder = tmp_path / str(failing)
        run(federation, folder, federation.air(), 2)
        calls = iter(range(-1, 99))

        def sync(_, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", sync)
            with pytest.raises(AirCompError, match="the disk is full"):
                run(federation, folder, federation.air(), 3)
        assert checkpoint.restore(folder / "checkpoint.npz", federation.air())[0] == 2
        assert not list(folder.glob("*.partial"))
        run(federation, folder, federation.air(), 3)
        assert model_of(folder) == model_of(tmp_path / "whole")


def test_a_damaged_checkpoint_is_named(federation, tmp_path):
    run(federation, tmp_path, fedavg(), 1)
    file = tmp_path / "checkpoint.npz"
    file.write_bytes(file.read_bytes()[:-40])
    with pytest.raises(AirCompError, match=r"checkpoint\.npz is damaged"):
        run(federation, tmp_path, fedavg(), 2)
    assert len(rounds_of(tmp_path)) == 1


def test_stock_flower_that_diverges_or_never_trains_ends_with_the_cause(federation, tmp_path):
    with pytest.raises(AirCompError, match="diverged in round 2"):
        run(federation, tmp_path / "a", fedavg(), script={"1@2": "nan"})
    assert [row["loss"] is None for row in rounds_of(tmp_path / "a")] == [False, True]
    with pytest.raises(AirCompError, match=r"3 rounds were lost to failed clients.*out of ideas"):
        run(federation, tmp_path / "b", fedavg(), script=dict.fromkeys(range(4), "raise"))


def test_stock_flower_survives_a_round_of_empty_clients(federation, tmp_path):
    run(federation, tmp_path, fedavg(), 2, script={f"{c}@2": "weight=0" for c in range(4)})
    first, second = rounds_of(tmp_path)
    assert first["loss"] == second["loss"]


def test_a_fault_just_after_resuming_gives_the_unbroken_run(federation, tmp_path):
    def strategy():
        return federation.air(code="nested", bound=0.5, snr_db=25)

    script = {"3@2": "raise"}
    run(federation, tmp_path / "whole", strategy(), 2, script=script)
    for rounds in (1, 2):
        run(federation, tmp_path / "broken", strategy(), rounds, script=script)
    assert untimed(tmp_path / "broken") == untimed(tmp_path / "whole")


def test_rounds_that_a_wrapper_drops_end_the_run_and_its_state_is_unsaved(federation, tmp_path):
    def clipped():
        return DifferentialPrivacyClientSideFixedClipping(federation.air(), 0.0, 2.0, 4)

    with pytest.raises(AirCompError, match="out of ideas"):
        run(federation, tmp_path, clipped(), script={1: "raise"})
    with pytest.raises(AirCompError, match="lacks the state of this strategy"):
        run(federation, tmp_path, clipped())
    with pytest.raises(AirCompError, match="did not pass the replies on"):
        federation.train(clipped(), rounds=9, script={1: "raise"})


def test_a_slow_checkpoint_is_written_less_often(federation, tmp_path, monkeypatch):
    """On a clock of the test's own, a round takes 1 s and a checkpoint 2 s."""
    clock = types.SimpleNamespace(now=0, monotonic=lambda: clock.now)
    saved = []

    class Ticking(FedAvg):
        def configure_train(self, *_):
            clock.now += 1
            return []

    def save(path, state, strategy):
        clock.now += 2
        saved.append(state.round)

    monkeypatch.setattr(checkpointing, "_WORK_PER_SAVE", WORK_PER_SAVE)
    monkeypatch.setattr(checkpointing, "time", clock)
    monkeypatch.setattr(checkpoint, "save", save)
    run(federation, tmp_path, fedavg(Ticking), 100)
    assert (saved[0], saved[-1]) == (1, 100)
    assert 2 < len(saved) <= clock.now / 10 / 2


@pytest.mark.parametrize("config", [{"code": "none"}, {"code": "nested", "snr-db": 3}])
def test_a_run_is_never_filed_under_settings_that_it_did_not_use(federation, config):
    with pytest.raises(AirCompError, match="from_run_config"):
        recorded(federation.air(code="nested"), Context(1, 1, {}, RecordDict(), config))


def test_a_client_with_nothing_to_evaluate_spoils_no_mean(federation, tmp_path):
    run(federation, tmp_path, fedavg(fraction_evaluate=1.0), 1, script={3: "weight=0"})
    assert rounds_of(tmp_path)[0]["accuracy"] == pytest.approx((10 * 0.1 + 1 * 0.2) / 14)


def test_a_row_is_flat_and_takes_accuracy_from_the_clients(federation, tmp_path):
    run(federation, tmp_path, federation.air(fedavg(fraction_evaluate=1.0)), 1)
    (row,) = rounds_of(tmp_path)
    assert row["accuracy"] == row["eval_acc"] == pytest.approx(row["score"] / 10)
    assert row["pair-1"] == row["score"]
    assert row["aircomp-effective-snr-db"] is None  # infinite


def test_a_folder_is_never_overwritten_or_shared(tmp_path):
    folder = RunFolder(tmp_path / "run")
    with (
        folder.created({"seed": 1}, {}),
        pytest.raises(AirCompError, match="in use by another run"),
    ):
        launcher.resume(folder, launcher.Watcher())
    for path, cause in ((folder.path, "already holds a run"), (tmp_path, "not empty")):
        with pytest.raises(AirCompError, match=cause), RunFolder(path).created({"seed": 2}, {}):
            pass
    assert folder.settings()[0] == {"seed": 1}


@pytest.mark.slow
def test_the_stored_run_of_format_1_opens_and_goes_on(tmp_path):
    """It was killed after round 2 of 4. Never write it again: later releases must open it."""
    folder = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "run")
    before = rounds_of(folder)
    assert "(1 unfinished)" in write_report(load(folder), tmp_path / "report").read_text()
    aircomp("run", "--resume", folder)
    after = rounds_of(folder)
    assert (after[:2], [row["round"] for row in after]) == (before, [1, 2, 3, 4])
    # What the unbroken run gave. Another kind of machine rounds differently.
    assert after[-1]["loss"] == pytest.approx(0.27836, 0.01)

    file = folder / "config.toml"
    file.write_text(file.read_text().replace("format-version = 4", "format-version = 99"))
    for command in (["run", "--resume"], ["report"]):
        assert "format-version 99" in aircomp(*command, folder, status=2).stderr


@pytest.mark.parametrize("air", [False, True])
def test_clients_that_never_took_part_are_named_with_the_cause(federation, tmp_path, caplog, air):
    script = {1: "raise", 2: "weight=0", "3@1": "raise"}
    run(federation, tmp_path, federation.air(bypass="fil") if air else fedavg(), 2, script=script)
    said = [line for line in caplog.messages if "1 of 4 sampled clients took part in no" in line]
    assert [("out of ideas" in line, "no data" in line) for line in said] == [
        (True, False),
        (False, True),
    ]
    assert ("'fil' fits no array" in caplog.text) == air
