"""What commit 4a52258 offered, stored and computed still holds. `record.py` made the records."""

import json
import shutil

import numpy as np
import pytest

from tests.release.record import ROUNDS, interface, play
from tests.support import ROOT, aircomp, rounds_of, sets

STORED = ROOT / "tests/stored/4a52258"
COMPARE = sets(
    num_clients=2,
    num_server_rounds=4,
    local_epochs=1,
    channel="rician:threshold=0.3,power=average,k-db=6",
    strategy="fedavgm",
    bound="previous",
)
SWEEP = (
    "sweep --code balanced --code nested --code orthogonal --code analog:power=average --channel "
    "rayleigh:threshold=0.3,csi-error=0.001 --clients 3 --snr-db 28 --values 2000 --seed 4"
)


def stored(name):
    return json.loads((STORED / name).read_text())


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
    for name, then in stored("interface.json").items():
        assert name in now
        same = (
            accepts_all_calls_of(now[name], then) if isinstance(then, list) else now[name] == then
        )
        assert same, f"{name} was {then}, and is {now[name]}"


@pytest.mark.parametrize("name", ROUNDS)
def test_a_seed_gives_the_same_rounding_gains_and_noise(federation, name):
    model, metrics = play(federation, ROUNDS[name])
    with np.load(STORED / "models.npz") as models:
        for tensor, values in model.items():
            np.testing.assert_array_equal(values, models[f"{name}/{tensor}"], strict=True)
    for now, then in zip(metrics, stored("metrics.json")[name], strict=True):
        assert_holds(now, then, 1e-9)


def test_a_sweep_gives_the_same_rows():
    rows = json.loads(aircomp(*SWEEP.split(), "--format", "json").stdout)
    for now, then in zip(rows, stored("sweep.json"), strict=True):
        assert_holds(now, then, 1e-6)


@pytest.mark.slow
def test_the_same_comparison_skips_the_finished_cell_and_resumes_the_killed_one(tmp_path):
    path = shutil.copytree(STORED / "compare-3ff3e77e", tmp_path / "runs/compare-3ff3e77e")
    finished, killed = sorted(path.glob("code_*"))
    before = {cell: rounds_of(cell) for cell in (finished, killed)}
    output = aircomp("compare", *COMPARE, "--vary", "code=balanced,nested", cwd=tmp_path).stdout
    assert output.count("finished earlier, skipped") == 1
    assert sorted(tmp_path.glob("runs/*/code_*")) == [finished, killed]
    assert rounds_of(finished) == before[finished]
    assert rounds_of(killed)[:2] == before[killed]
    # What the unbroken run gave. Another kind of machine trains with other rounding.
    assert rounds_of(killed)[3]["loss"] == pytest.approx(0.4658378, rel=0.01)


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
