"""Runs with a user's files, as a release stores them. Run in that release, this stores them.

Usage: python -m tests.release.record_runs FOLDER. Never write a stored release's folder again.
The path of the folder in which they ran is stored as `PLACE`, which `unpack` puts right.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from flower_aircomp import run
from flower_aircomp.experiments.scaffold import write_app

PLACE = "STUDY-FOLDER"
_TEXTS = ("config.toml", "inputs.jsonl", "warnings.txt")
_LEFT_OUT = ("logs", "figures", "report.html", "summary.*", "*lock", "__pycache__", "whole")
_PLUGIN = """from pathlib import Path

from backoff import FACTOR

from flower_aircomp.transceivers import Design, Transceiver


class Quiet(Transceiver):
    name = "quiet"

    def design(self, estimates, weights, noise):
        level = FACTOR * float((Path(__file__).parent / "level.txt").read_text())
        return Design(level, 1.0, amplitude=level)
"""
_CELL = """
from flower_aircomp.transceivers import Design, Transceiver


class Half(Transceiver):
    name = "half"

    def design(self, estimates, weights, noise):
        return Design(0.5, 2.0)
"""
_CONFIG = """code = "analog"
channel = "rayleigh:threshold=0.3"
bypass = "*.bias"
snr-db = 5
num-clients = 3
"""


def write_inputs():
    """A plugin with a helper and a data file, an app, a config, a table and a file of gains."""
    Path("quiet.py").write_text(_PLUGIN)
    Path("backoff.py").write_text("FACTOR = 0.5\n")
    Path("level.txt").write_text("0.5\n")
    Path("mine.toml").write_text(_CONFIG)
    Path("gains.csv").write_text("0.9,0.6,1.2\n0.5,1.1,0.8\n")
    write_app(Path("app"))
    rng = np.random.default_rng(0)
    lines = ["day,a,b,kind"]
    for day in range(1, 121):
        kind = int(rng.integers(3))
        a, b = rng.normal([kind, -kind], 0.7)
        lines.append(f"{day},{a:.3f},{b:.3f},{kind}")
    Path("table.csv").write_text("\n".join(lines) + "\n")


def settings_by_name():
    cell = {"__name__": "__main__"}
    exec(compile(_CELL, "<cell>", "exec"), cell)
    small = {"code": "analog", "snr_db": 10, "num_clients": 3, "model": "linear"}
    return {
        "plugin": small | {"plugins": "quiet.py", "transceiver": "quiet"},
        "object": small | {"transceiver": cell["Half"]()},
        "table": small | {"dataset": "table.csv"},
        "gains": small | {"channel": "file:path=gains.csv"},
        "residuals": small | {"compression": "topk:keep=0.2"},
        "config": {"config": "mine.toml", "model": "linear"},
        "app": {"app": "app", "code": "analog", "num_clients": 3},
    }


def replace_in_texts(folder, old, new):
    for name in _TEXTS:
        for file in folder.rglob(name):
            file.write_text(file.read_text().replace(old, new))


def unpack(stored, target):
    """Copy a stored study to a folder in which it can go on."""
    shutil.copytree(stored, target)
    replace_in_texts(target, PLACE, str(target))
    return target


def record(target):
    """Store two rounds of each run, and the losses of four."""
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_inputs()
        losses = {}
        for name, settings in settings_by_name().items():
            run(**settings, runtime="inline", num_server_rounds=2, out=f"runs/{name}")
            whole = run(**settings, runtime="inline", num_server_rounds=4, out=f"whole/{name}")
            losses[name] = whole.rounds["loss"].tolist()
        Path("losses.json").write_text(json.dumps(losses) + "\n")
        shutil.copytree(scratch, target, ignore=shutil.ignore_patterns(*_LEFT_OUT))
        replace_in_texts(target, scratch, PLACE)
        for file in target.rglob("inputs.jsonl"):
            lines = file.read_text().splitlines(keepends=True)
            file.write_text("".join(line for line in lines if sys.base_prefix not in line))


if __name__ == "__main__":
    record(Path(sys.argv[1], "study").absolute())
