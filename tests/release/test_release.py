"""What 0.4 offered and computed still holds, and what any release stored still opens.

`record.py` and `record_runs.py` made the records.
"""

import json
import pickle
import shutil
import sys

import numpy as np
import pytest

from flower_aircomp import AirCompError, compare, load, over_the_air, run
from flower_aircomp.base.user_code import plain
from flower_aircomp.experiments.functions import resume
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.sources import is_as_shipped, reference_digest
from flower_aircomp.tasks.data.dataset import Dataset
from tests.release.record import (
    CALLS,
    CARRYING,
    LOOPS,
    ROUNDS,
    call,
    carrying,
    interface,
    loop,
    play,
)
from tests.release.record_runs import unpack
from tests.support import ROOT, aircomp, rounds_of, sets

STORED = ROOT / "tests/stored"
LATEST = "2fb7826"
LAST_LOSSES = {"4a52258": 0.4658378, "70e5a5e": 0.6583168, "9ba55b8": 1.8498117}
"""For each earlier release, the last loss of its comparison's killed run, had that gone on."""
CORRECTED = ("weighted", "feedback", "carried")
"""The calls and loops whose results 0.5 has corrected, as the changelog says."""
NEW = ("code reed",)
SWEEP = (
    "sweep --code analog:clip=1 --code balanced --code ldpc --channel rayleigh:threshold=0.3 "
    "--compression rotate --values 2e4 --clients 3 --seed 4 --format json"
)


def stored(release, name):
    return json.loads((STORED / release / name).read_text())


def assert_holds(now, then, tolerance):
    for key, value in then.items():
        assert now[key] == (
            pytest.approx(value, rel=tolerance) if isinstance(value, float) else value
        ), key


def accepts_all_calls_of(new, old):
    """Whether the old parameters are all there, those by position in their place."""
    placed = [one for one in old if one[1].startswith("POSITIONAL")]
    added = [one for one in new if one not in old]
    optional = all(kind.startswith("VAR") or "_empty" not in default for _, kind, default in added)
    return new[: len(placed)] == placed and all(one in new for one in old) and optional


def test_every_name_parameter_command_and_flag_is_still_there():
    now = interface()
    for name, then in stored(LATEST, "interface.json").items():
        if name == "flower_aircomp.over_the_air":  # whose seed and round now default to None
            then = [[a, b, "None" if a in ("seed", "round") else c] for a, b, c in then]
        if name in ("aircomp sweep --transceiver", "aircomp sweep --compression"):
            then = "None"  # which is still the same stage, unless a scheme has another
        if name.endswith(".for_transceiver"):  # see the changelog
            continue
        if name.endswith(
            (".from_config", ".given_in", ".advice_if_still")
        ):  # in no page of the docs
            continue
        assert name in now
        same = (
            accepts_all_calls_of(now[name], then) if isinstance(then, list) else now[name] == then
        )
        assert same, f"{name} was {then}, and is {now[name]}"


def assert_as_stored(name, model, metrics):
    with np.load(STORED / LATEST / "models.npz") as models:
        for tensor, values in model.items():
            np.testing.assert_array_equal(values, models[f"{name}/{tensor}"], strict=True)
    for now, then in zip(metrics, stored(LATEST, "metrics.json")[name], strict=True):
        assert_holds(now, then, 1e-9)


@pytest.mark.parametrize("name", ROUNDS)
def test_a_seed_gives_the_same_rounding_gains_and_noise(federation, name):
    assert_as_stored(name, *play(federation, ROUNDS[name]))


@pytest.mark.parametrize("name", [name for name in CALLS if name not in (*CORRECTED, *NEW)])
def test_each_stage_gives_the_same_mean(name):
    assert_as_stored(f"call {name}", *call(CALLS[name]))


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_gives_the_same_mean_also_from_a_stored_state(name):
    _, mean, metrics = loop(LOOPS[name], range(1, 5))
    if name not in CORRECTED:
        assert_as_stored(f"loop {name}", mean, metrics)
    for release in ("9ba55b8", LATEST):
        state = plain.from_json(stored(release, "states.json"))[name]
        _, resumed_mean, later_metrics = loop(LOOPS[name], (3, 4), state)
        if name in CORRECTED:  # the stored residuals still count
            assert not np.allclose(
                loop(LOOPS[name], (3, 4), state | {"carry": {}})[1]["w"], resumed_mean["w"]
            )
        else:
            assert_as_stored(f"loop {name}", resumed_mean, metrics[:2] + later_metrics)


def test_a_sweep_gives_the_same_rows():
    rows = json.loads(aircomp(*SWEEP.split()).stdout)
    for now, then in zip(rows, stored(LATEST, "sweep.json"), strict=True):
        assert_holds(now, then, 1e-6)


@pytest.mark.parametrize("release", LAST_LOSSES)
def test_an_earlier_comparison_opens_and_its_killed_run_goes_on(tmp_path, release):
    (source,) = (STORED / release).glob("compare-*")
    study = load(shutil.copytree(source, tmp_path / "grid"))
    killed, finished = sorted(study.members, key=lambda run: run.finished)
    assert (len(killed.rows), len(finished.rows), finished.finished) == (2, 4, True)
    before = rounds_of(killed.path)
    resumed = resume(killed.path, "inline", None, None)
    assert rounds_of(killed.path)[:2] == before
    # Another kind of machine trains with other rounding.
    assert resumed.rows[3]["loss"] == pytest.approx(LAST_LOSSES[release], rel=0.01)


def test_an_objects_run_of_format_2_opens(tmp_path):
    shutil.unpack_archive(STORED / "9ba55b8/notebook.zip", tmp_path)
    (only,) = load(tmp_path / "notebook").members
    assert (only.settings["transceiver"], only.finished, len(only.rows)) == ("half", True, 1)


@pytest.mark.parametrize("name", stored(LATEST, "study/losses.json"))
def test_a_run_of_0_4_with_a_users_files_opens_goes_on_and_repeats(tmp_path, name):
    if name == "object" and sys.version_info[:2] != (3, 11):
        pytest.skip("The stored pickle holds bytecode of Python 3.11.")
    folder = unpack(STORED / LATEST / "study", tmp_path / "study") / "runs" / name
    losses = stored(LATEST, "study/losses.json")[name]
    (opened,) = load(folder).members
    assert (opened.finished, opened.rounds["loss"].tolist()) == (True, losses[:2])
    assert len(opened.clients) == 3
    assert opened.model
    # Another processor rounds otherwise, and top-k then keeps other values. So does 0.4 itself.
    tolerance = 3e-2 if name == "residuals" else 1e-3
    repeated = run(config=folder / "config.toml", out=tmp_path / "again")
    assert repeated.rounds["loss"].tolist() == pytest.approx(losses[:2], rel=tolerance)
    resumed = resume(folder, None, None, 4)
    assert resumed.rounds["loss"].tolist() == pytest.approx(losses, rel=tolerance)
    # 0.4 saved no state of the clients.
    assert (folder / "earlier").exists() == (name in ("app", "residuals"))


def test_a_regression_of_0_4_keeps_its_targets_and_its_columns(tmp_path):
    study = unpack(STORED / LATEST / "study", tmp_path / "study")
    config = study / "runs/table/config.toml"
    config.write_text(config.read_text().replace('"classification"', '"regression"'))
    data = Dataset(*RequestedSettings.gather(config_file=config).resolve().task.data)
    assert data.stored.feature_names == ["a", "b"]
    assert set(data.test()[1]) == {0, 1, 2}


def test_a_comparison_repeats_a_run_of_0_4_and_keeps_it_apart(tmp_path):
    study = unpack(STORED / LATEST / "study", tmp_path / "study")
    settings = {"model": "linear", "num_server_rounds": 2, "runtime": "inline"}
    settings["bypass"] = "none,*.bias"  # which is what "*.bias" meant then
    compare({"seed": [0]}, config=study / "mine.toml", out=study / "runs", **settings)
    assert [run.path.name for run in load(study / "runs/earlier").members] == ["config"]


def test_the_reference_app_is_known_as_unedited():
    digest = reference_digest(App())
    assert is_as_shipped(App()), f"Set _UNEDITED = {digest!r}. Did the app's results change?"


def test_a_copy_of_the_reference_app_is_ours_until_it_is_edited(tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for side in ("server_app", "client_app"):
        (tmp_path / side).mkdir()
        source = (ROOT / side / "__init__.py").read_bytes()
        (tmp_path / side / "__init__.py").write_bytes(source.replace(b"\n", b"\r\n"))
    assert is_as_shipped(App(tmp_path))
    (tmp_path / "client_app/__init__.py").write_bytes(source + b"SCALE = 2\n")
    assert not is_as_shipped(App(tmp_path))


def test_a_pickled_carry_goes_on():
    carry = pickle.loads((STORED / LATEST / "carry.pickle").read_bytes())
    wanted = carrying(2, carrying(1).carry).mean
    np.testing.assert_array_equal(carrying(2, carry).mean, wanted)
    assert not np.array_equal(carrying(2, carrying(2, carry).carry).mean, wanted)
    with pytest.raises(AirCompError, match="of other tensors"):
        over_the_air(np.ones((3, 5)), carry=carry, **CARRYING)


@pytest.mark.slow
def test_a_stored_ranking_gives_its_table_and_is_left_as_it_is(tmp_path):
    source = STORED / "70e5a5e/rank"
    out = shutil.copytree(source, tmp_path / "rank")
    config = source.with_suffix(".toml")
    done = aircomp("rank", "--quick", "--config", config, "--only", "mine", "--out", out)
    assert (source / "ranking.md").read_text() in done.stdout
    for file in source.rglob("*.*"):
        assert (out / file.relative_to(source)).read_bytes() == file.read_bytes()
    assert len(list((out / "trials").iterdir())) == 12


@pytest.mark.slow
def test_a_users_code_works_unchanged(tmp_path):
    about = tmp_path / "pam_code-1.0.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: pam-code\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("[flower_aircomp.codes]\npam = pam_code:Pam\n")
    shutil.copy(ROOT / "tests/release/pam_code.py", tmp_path)
    env = {"PYTHONPATH": str(tmp_path)}
    aircomp("new", tmp_path / "app")
    settings = sets(code="pam:levels=17", snr_db="inf", num_server_rounds=2, num_clients=2)
    aircomp("run", tmp_path / "app", *settings, "--out", tmp_path / "run", env=env)
    assert [row["aircomp-error-rate"] for row in rounds_of(tmp_path / "run")] == [0, 0]
    planned = aircomp("plan", "--clients", 2, "--snr-db", 20, "--uses", 1, "--all", env=env)
    assert "pam:levels=27" in planned.stdout
