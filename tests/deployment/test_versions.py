"""The main job at both ends of the versions that we allow. `make test-versions` installs them."""

import json
import os
import subprocess
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.support import BIN, ROOT, aircomp, rounds_of, sets

pytestmark = pytest.mark.versions


def test_the_lowest_installation_is_at_our_lower_bounds():
    listing = [BIN / "uv", "pip", "list", "--format", "json", "--python", BIN.parent / "lowest"]
    installed = {
        canonicalize_name(one["name"]): Version(one["version"])
        for one in json.loads(subprocess.check_output(listing))
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for need in map(Requirement, project["dependencies"]):
        (bound,) = (Version(one.version) for one in need.specifier if one.operator == ">=")
        assert installed[need.name].release[:2] == (*bound.release, 0)[:2], need


@pytest.mark.parametrize("end", ["lowest", "newest"])
def test_the_main_job(end, tmp_path):
    folder = Path(BIN.parent, end, "bin")

    def call(*arguments, program="aircomp", **options):
        env = {"PATH": f"{folder}{os.pathsep}{os.defpath}", "PYTHONDONTWRITEBYTECODE": ""}
        return aircomp(*arguments, program=folder / program, cwd=tmp_path, env=env, **options)

    assert "--workers" in call("run", "--help").stdout
    assert "Missing option" in call("plan", status=2).stderr
    grid = ("--vary", "code=none,ldpc,nested", "--vary", "compression=none,topk")
    call("compare", *grid, *sets(num_server_rounds=3, num_clients=3), "--out", "grid")
    cells = list(tmp_path.glob("grid/*/rounds.jsonl"))
    assert len(cells) == 5
    assert all(rounds_of(cell.parent)[-1]["accuracy"] > 0.7 for cell in cells)
    assert list(tmp_path.glob("grid/figures/*.pdf"))
    carrying = sets(code="ldpc", compression="topk", num_server_rounds=3, num_clients=3)
    call("run", *carrying, "--runtime", "inline", "--out", "inline")
    assert rounds_of(tmp_path / "inline")[-1]["accuracy"] > 0.7
    (tmp_path / "sites").mkdir()
    site = pd.DataFrame({"size": [0.5, 2.5, 1.25] * 9, "job": [*"abb"] * 9, "label": [0, 1, 1] * 9})
    site.to_csv(tmp_path / "sites/a.csv", sep=";", decimal=",", encoding="utf-16")
    site.to_excel(tmp_path / "sites/b.xlsx")
    site.to_parquet(tmp_path / "sites/c.parquet")
    tables = sets(dataset="sites", partition="natural", num_server_rounds=3)
    call("run", *tables, "--out", "tables")
    last = rounds_of(tmp_path / "tables")[-1]
    assert (last["aircomp-heard"], last["accuracy"]) == (3, 1)
    call("new", "mine")
    radio = sets(channel="rayleigh:antennas=2", num_clients=2, num_server_rounds=1)
    call("run", "mine", *radio, "--runtime", "superlink", "--out", "deployed")
    assert rounds_of(tmp_path / "deployed")[0]["aircomp-heard"] == 2
    script = (
        "import flower_aircomp as air; assert len(air.load('grid').summary) == 5;"
        "print(air.sweep('trellis', clients=2, snr_db=30, values=100).errors[0])"
    )
    assert call("-c", script, program="python").stdout == "0\n"
