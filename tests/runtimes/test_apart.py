"""An inline run has a process of its own: it touches neither its caller nor another run."""

import io
import os
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch

from flower_aircomp import AirCompError, run
from tests.support import model_of

QUICK = {"runtime": "inline", "num_clients": 2, "num_server_rounds": 3}
MEDDLING = """
import logging, os, random, sys, warnings
random.seed(1), np.random.seed(1), os.chdir("/"), sys.path.append("mine")
os.environ["MINE"] = "1"
np.seterr(divide="ignore"), warnings.simplefilter("ignore"), sys.stdin.close()
sys.modules["json"].mine = True
"""


def add_to_server(app, lines):
    with (app / "server.py").open("a") as server:
        server.write(lines)


@pytest.mark.slow
def test_runs_in_threads_give_what_they_give_alone(numpy_app, tmp_path):
    def play(name, rate):
        folder = tmp_path / f"{name}{rate}"
        return model_of(run(numpy_app, out=folder, learning_rate=rate, **QUICK).path)

    rates = [1e-9, 0.1, 0.5]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(play, ["together"] * 3, rates))
    assert together == [play("alone", rate) for rate in rates]
    assert together[0] != together[1] != together[2]


def test_the_caller_is_as_it_was(numpy_app, tmp_path):
    def state():
        generators = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
        streams = sys.stdin, sys.stdout, sys.stderr, sys.stdin.closed
        places = Path.cwd(), list(sys.path), dict(os.environ), list(sys.meta_path)
        return generators, torch.get_rng_state().tolist(), streams, places, np.geterr()

    add_to_server(numpy_app, MEDDLING)
    before = state()
    run(numpy_app, out=tmp_path / "run", **QUICK)
    assert state() == before
    assert not {"task", "server", "client"} & set(sys.modules)
    assert not hasattr(sys.modules["json"], "mine")


@pytest.mark.slow
def test_the_callers_default_type_is_not_the_runs(tmp_path):
    plain = run(out=tmp_path / "plain", **QUICK)
    torch.set_default_dtype(torch.float64)
    try:
        doubled = run(out=tmp_path / "doubled", **QUICK)
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    assert model_of(doubled.path) == model_of(plain.path)


def test_a_breakpoint_talks_to_the_caller(numpy_app, tmp_path, monkeypatch, capsys):
    add_to_server(numpy_app, "answer = 6\nbreakpoint()\nanswer = 0\n")
    monkeypatch.setattr(sys, "stdin", io.StringIO("p answer * 7\ncontinue\n"))
    assert len(run(numpy_app, out=tmp_path / "run", **QUICK).rounds) == 3
    assert "(Pdb) 42" in capsys.readouterr().out


def test_a_run_that_is_killed_takes_only_itself(numpy_app, tmp_path):
    add_to_server(numpy_app, "import os\nos.kill(os.getpid(), 9)\n")
    with pytest.raises(AirCompError, match=r"was killed.* out of memory"):
        run(numpy_app, out=tmp_path / "run", **QUICK)
