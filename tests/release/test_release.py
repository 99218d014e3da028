"""What each release offered, stored and computed still holds. `record.py` made the records."""

import json
import pickle
import shutil

import numpy as np
import pytest

from flower_aircomp import AirCompError, over_the_air
from flower_aircomp.base.user_code import plain
from flower_aircomp.recording.folder import RunFolder
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.sources import is_as_shipped, reference_digest, source_fingerprint
from flower_aircomp.uplink.feedback.error import ErrorFeedback
from flower_aircomp.uplink.feedback.plain import Feedback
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
from tests.support import ROOT, aircomp, rounds_of, sets

STORED = ROOT / "tests/stored"
RELEASES = ("4a52258", "70e5a5e", "9ba55b8")
COMPARISONS = {
    "4a52258": (
        "channel=rician:threshold=0.3,power=average,k-db=6 num-clients=2 local-epochs=1 "
        "strategy=fedavgm bound=previous",
        "code=balanced,nested",
        0.4658378,
    ),
    "70e5a5e": (
        "channel=multipath:subcarriers=4,antennas=2 transceiver=weakest code=analog num-clients=3 "
        "local-steps=3 momentum=0.5 strategy=fedadam",
        "compression=rotate,random:keep=0.5",
        0.6583168,
    ),
    "9ba55b8": (
        "code=analog:power=average channel=rayleigh cell=disc groups=2 num-clients=4 "
        "local-steps=3 privacy=gaussian:clip=0.5,multiplier=0.01",
        "transceiver=inversion,weakest",
        1.8498117,
    ),
}
"""The settings, what was varied, and the last loss of the killed cell had it gone on."""
SWEEPS = {
    "4a52258": "--code balanced --code nested --code orthogonal --code analog:power=average "
    "--channel rayleigh:threshold=0.3,csi-error=0.001 --snr-db 28 --values 2000",
    "70e5a5e": "--code analog --code qam --code ldpc --channel rayleigh:subcarriers=4,antennas=2 "
    "--transceiver weakest --compression random:keep=0.5 --snr-db 12 --values 2e4",
    "9ba55b8": "--code analog:clip=1 --code analog --channel rayleigh:correlation=0.5 "
    "--transceiver lyapunov --compression rotate --cell disc --values 2e4",
}
each_release = pytest.mark.parametrize("release", RELEASES)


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


@each_release
def test_every_name_parameter_command_and_flag_is_still_there(release):
    now = interface()
    for name, then in stored(release, "interface.json").items():
        assert name in now
        same = (
            accepts_all_calls_of(now[name], then) if isinstance(then, list) else now[name] == then
        )
        assert same, f"{name} was {then}, and is {now[name]}"


def assert_as_stored(name, model, metrics):
    releases = [release for release in RELEASES if name in stored(release, "metrics.json")]
    assert releases
    for release in releases:
        with np.load(STORED / release / "models.npz") as models:
            for tensor, values in model.items():
                np.testing.assert_array_equal(values, models[f"{name}/{tensor}"], strict=True)
        for now, then in zip(metrics, stored(release, "metrics.json")[name], strict=True):
            assert_holds(now, then, 1e-9)


@pytest.mark.parametrize("name", [name for name in ROUNDS if name != "feedback"])
def test_a_seed_gives_the_same_rounding_gains_and_noise(federation, name):
    assert_as_stored(name, *play(federation, ROUNDS[name]))


def test_error_feedback_under_fading_differs_by_its_corrected_divisor_alone(
    federation, monkeypatch
):
    monkeypatch.setattr(ErrorFeedback, "divisor", Feedback.divisor)
    assert_as_stored("feedback", *play(federation, ROUNDS["feedback"]))


@pytest.mark.parametrize("name", CALLS)
def test_each_stage_gives_the_same_mean(name):
    assert_as_stored(f"call {name}", *call(CALLS[name]))


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_gives_the_same_mean_also_from_a_stored_state(name):
    _, mean, metrics = loop(LOOPS[name], range(1, 5))
    assert_as_stored(f"loop {name}", mean, metrics)
    state = plain.from_json(stored("9ba55b8", "states.json"))[name]
    _, resumed_mean, later_metrics = loop(LOOPS[name], (3, 4), state)
    assert_as_stored(f"loop {name}", resumed_mean, metrics[:2] + later_metrics)


@each_release
def test_a_sweep_gives_the_same_rows(release):
    words = f"sweep {SWEEPS[release]} --clients 3 --seed 4 --format json".split()
    rows = json.loads(aircomp(*words).stdout)
    for now, then in zip(rows, stored(release, "sweep.json"), strict=True):
        # 0.3 made up for a clip by the levels of all who were invited, and not of those heard.
        assert_holds(now, then, 3e-3 if "clip" in then["code"] else 1e-6)


@pytest.mark.slow
@each_release
def test_the_same_comparison_skips_the_finished_cell_and_resumes_the_killed_one(tmp_path, release):
    (source,), (settings, varied, loss) = (STORED / release).glob("compare-*"), COMPARISONS[release]
    cells = sorted(shutil.copytree(source, tmp_path / "runs" / source.name).iterdir())
    finished, killed = sorted(cells, key=lambda cell: not (cell / ".finished").exists())
    before = {cell: rounds_of(cell) for cell in cells}
    words = [word for one in settings.split() for word in ("--set", one)]
    done = aircomp("compare", *words, *sets(num_server_rounds=4), "--vary", varied, cwd=tmp_path)
    assert done.stdout.count("finished earlier, skipped") == 1
    assert sorted(file.parent for file in tmp_path.glob("runs/*/*/config.toml")) == cells
    assert rounds_of(finished) == before[finished]
    assert rounds_of(killed)[:2] == before[killed]
    # Another kind of machine trains with other rounding.
    assert rounds_of(killed)[3]["loss"] == pytest.approx(loss, rel=0.01)


def test_the_reference_app_is_known_as_unedited():
    digest = reference_digest(App())
    assert is_as_shipped(App()), f"Set _UNEDITED = {digest!r}. Did the app's results change?"


@pytest.mark.parametrize("digest", ["012ed8ecf7b2", "6c657242a426", "115b2eb228e8", "c745b83ea664"])
def test_a_stored_digest_of_the_reference_app_means_todays_results(tmp_path, digest):
    stored_file = next(STORED.glob("9ba55b8/compare-*/*/config.toml"))
    (tmp_path / "config.toml").write_text(stored_file.read_text().replace("115b2eb228e8", digest))
    _, about = RunFolder(tmp_path).settings()
    assert about["fingerprints"]["source"] == source_fingerprint(App())


def test_a_copy_of_the_reference_app_is_ours_until_it_is_edited(tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for side in ("server_app", "client_app"):
        (tmp_path / side).mkdir()
        source = (ROOT / side / "__init__.py").read_bytes()
        (tmp_path / side / "__init__.py").write_bytes(source.replace(b"\n", b"\r\n"))
    assert source_fingerprint(App(tmp_path)) == source_fingerprint(App())
    (tmp_path / "client_app/__init__.py").write_bytes(source + b"SCALE = 2\n")
    assert source_fingerprint(App(tmp_path)) != source_fingerprint(App())


@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_pickled_carry_goes_on(release):
    carry = pickle.loads((STORED / release / "carry.pickle").read_bytes())
    wanted = carrying(2, carrying(1).carry).mean
    np.testing.assert_array_equal(carrying(2, carry).mean, wanted)
    assert not np.array_equal(carrying(2, carrying(3).carry).mean, wanted)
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
