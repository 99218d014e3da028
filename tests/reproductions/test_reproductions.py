"""`aircomp reproduce NAME`, as users run it."""

import dataclasses

import pandas as pd
import pytest
from typer.testing import CliRunner

from flower_aircomp.cli import app
from flower_aircomp.reproductions.registry import REPRODUCTIONS
from flower_aircomp.reproductions.reproduction import Result, Source
from tests.support import aircomp


@pytest.mark.slow
@pytest.mark.parametrize("name", REPRODUCTIONS)
def test_each_meets_its_reference_and_writes_its_figure(name, tmp_path):
    aircomp("reproduce", name, "--quick", "--out", tmp_path)
    assert {file.suffix for file in tmp_path.iterdir()} == {".csv", ".pdf", ".png"}
    table = pd.read_csv(tmp_path / f"{name}.csv")
    met = table[table["verdict"] != "above"]
    assert ((met["ours"] - met["reference"]).abs() <= met["tolerance"]).all()


@pytest.mark.parametrize(
    ("ours", "is_floor", "status"),
    [(1.05, False, 0), (1.2, False, 1), (1.2, True, 0), (0.8, True, 1)],
)
def test_a_miss_gives_the_status_1(ours, is_floor, status, tmp_path, monkeypatch):
    result = Result("curve", 0, ours, 1.0, 0.1, Source.OWN, is_floor)
    changed = dataclasses.replace(REPRODUCTIONS["gbma"], measure=lambda *_: iter([result]))
    monkeypatch.setitem(REPRODUCTIONS, "gbma", changed)
    done = CliRunner().invoke(app, ["reproduce", "gbma", "--out", str(tmp_path)])
    assert (done.exit_code, "MISSED" in done.output) == (status, bool(status))
    assert "a separate calculation of our own" in done.output
