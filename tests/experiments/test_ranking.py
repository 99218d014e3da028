"""The ranking's equal terms."""

import csv
import math
import shutil

import numpy as np
import pytest

from flower_aircomp import load
from flower_aircomp.experiments.ranking import least_squares
from flower_aircomp.experiments.ranking.rank import rank
from flower_aircomp.experiments.ranking.rows import row_of
from flower_aircomp.experiments.ranking.settings import Ranking
from tests.support import ROOT, aircomp, doc_block

MORE = """
wild = { code = "analog", learning-rate = 1e30 }
silent = { code = "analog", transceiver = "inversion:threshold=99" }
even = { code = "balanced:base=4" }
loud = { code = "analog", snr-db = 30 }
again = { code = "analog", transceiver = "weakest" }
pam = { code = "pam", compression = "random:keep=0.5" }

[radios]
awgn = { channel = "awgn", snr-db = [0] }
fading = false
multipath = false
cell = false
"""


@pytest.mark.parametrize("budget", [4, 60])
def test_every_scheme_spends_its_budget_on_the_same_local_work(budget):
    ranking = Ranking.read(None, quick=True)
    ranking = ranking.model_copy(
        update={"budgets": [budget], "task": ranking.task | {"local-steps": 2000}}
    )
    for entry in (one for one in ranking.entries([]) if one.snr_db == 20):
        for factors in ({}, {"rounds": 0.5}):
            config = entry.point(factors).experiment.config
            rounds = config["num-server-rounds"]
            assert rounds * config["local-steps"] == pytest.approx(12_000, rel=0.03)
            # Ten clients share a capacity of log2(1 + 10 SNR) / 2 bits a use.
            side = 10 * entry.terms(factors)["side_bits"] / (math.log2(1001) / 2)
            assert (entry._uses(config) + side) * rounds <= 1.02 * budget * entry.parameters
            assert (entry._uses(config) + side) * (rounds + 1) >= 0.9 * budget * entry.parameters


@pytest.mark.slow
def test_a_users_schemes_are_ranked_and_none_ends_the_ranking(tmp_path):
    text = (
        "seeds = [0, 1]\ntuning = [1, 2]\ntrials = 3\n"
        + doc_block("docs/rivals.md", "[schemes]")
        + MORE
    )
    (config := tmp_path / "mine.toml").write_text(text)
    command = [
        "rank",
        "--quick",
        "--config",
        config,
        "--out",
        out := tmp_path / "rank",
        "--workers",
        1,
    ]
    command += ["--plugin", ROOT / "tests/release/pam_code.py", "--only", "no channel"]
    command += ["--only", "analog,mine,wild,silent,even,loud,again,pam"]
    first = aircomp(*command)
    with (out / "ranking.csv").open() as file:
        rows = {row["scheme"]: row for row in csv.DictReader(file)}
    for name, words in (
        ("wild", "diverged"),
        ("silent", "had enough clients"),
        ("even", "must be odd"),
        ("loud", "It sets snr-db"),
    ):
        assert words in rows[name]["why_not"]
        assert words in first.stdout
    assert rows["again"]["by_seed"] == rows["analog"]["by_seed"]
    for name in ("analog", "mine", "pam"):
        assert 3 < float(rows[name]["uses"]) + float(rows[name]["side_uses"]) <= 4.08
    assert float(rows["analog"]["slope"]) == pytest.approx(1, abs=0.1)
    assert set(map(float, rows["analog"]["by_seed"].split())) <= set(
        load(out / "runs").runs["accuracy"]
    )
    assert "pam, radio=awgn, 0 dB" in set(load(out / "runs").summary["setting"])
    table = (out / "ranking.md").read_text()
    shutil.rmtree(next((out / "runs").glob("scheme_pam*")))
    assert table in aircomp(*command).stdout


@pytest.mark.slow
def test_a_scheme_that_stays_under_the_peak_limit_is_raised_to_it(tmp_path):
    radios = MORE[MORE.index("[radios]") :].replace('"awgn"', '"rayleigh:subcarriers=64"')
    (tmp_path / "mine.toml").write_text(radios)
    ranking = Ranking.read(tmp_path / "mine.toml", quick=True).only(["one-bit digital"])
    (row,) = map(row_of, rank(ranking, tmp_path, 1, []))
    backed_off, raised = sorted(load(tmp_path / "runs").members, key=lambda run: run.air["snr-db"])
    peak = backed_off.rounds["aircomp-peak-power"].max()
    assert peak < 0.5
    assert raised.air["snr-db"] == pytest.approx(row["raised_db"], 1e-5)
    assert row["raised_db"] == pytest.approx(-10 * math.log10(peak))
    assert row["peak_power"] == pytest.approx(1, 0.05)
    assert row["accuracy"] == raised.rows[-1]["accuracy"]


def test_the_second_table_spends_its_budget_and_averages_the_last_iterates():
    problem = least_squares.Problem()
    descent = problem.descend({"code": "analog:repeat=3,power=average", "snr_db": 10}, 0.6, 0)
    assert descent.uses[-1] == 99
    np.testing.assert_allclose(descent.averaged(33, 1 / 3), descent.iterates[22:].mean(axis=0))
    assert problem.gap(descent, 0.5) < problem.gap(descent, 0) / 4


DYING = """
import os
from pathlib import Path

from flower_aircomp.transceivers import Design, Transceiver


class Dying(Transceiver):
    name = "dying"

    def decide(self, info):
        lives = Path(os.environ["LIVES"])
        if info.round == 2 and lives.stat().st_size:
            os.truncate(lives, lives.stat().st_size - 1)
            os.kill(os.getpid(), 9)
        return Design(1, 1)
"""


@pytest.mark.slow
def test_a_lost_trial_is_played_again_or_stops_the_ranking(tmp_path):
    (tmp_path / "dying.py").write_text(DYING)
    (tmp_path / "mine.toml").write_text(
        'seeds = [0]\ntuning = [1]\n[schemes]\nmine = { code = "analog", transceiver = "dying" }\n'
        + MORE[MORE.index("[radios]") :].replace("[0]", "[30]")
    )
    command = ["rank", "--quick", "--config", "mine.toml", "--plugin", "dying.py", "--only", "mine"]
    where = {"cwd": tmp_path, "env": {"LIVES": str(tmp_path / "lives")}}
    (tmp_path / "lives").write_text("x" * 1000)
    assert "was lost 2 times" in aircomp(*command, "--out", "rank", status=1, **where).stderr
    (tmp_path / "lives").write_text("x")
    aircomp(*command, "--out", "rank", **where)
    with (tmp_path / "rank/ranking.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["scheme"] == "mine")
    assert float(row["accuracy"]) > 0.5
