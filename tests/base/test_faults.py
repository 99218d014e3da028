"""Faults of a disk, and input at the limits, that must not become results."""

import csv
import errno
import fcntl
import io
import os
import subprocess
import sys

import numpy as np
import pytest

from flower_aircomp import AirComp, AirCompError, sweep
from flower_aircomp.base.text.tables import to_csv
from flower_aircomp.store.folder import locked

KERNEL = """
from flower_aircomp.base.numerics.kernels import kernel

@kernel
def answer():
    return {}

print(answer())
"""
FULL_DISK = """
from numba.core import caching

def refuse(*_):
    raise OSError(28, "No space left on device")

caching.IndexDataCacheFile._save_data = refuse
"""


@pytest.mark.slow
def test_a_failed_write_to_the_cache_brings_no_older_kernel_back(tmp_path):
    def answer(first=""):
        command = [sys.executable, "-B", "-c", f"{first}\nimport mine"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return int(subprocess.check_output(command, cwd=tmp_path, env=environment))

    (tmp_path / "mine.py").write_text(KERNEL.format(1))
    assert answer() == 1
    (tmp_path / "mine.py").write_text(KERNEL.format(20))
    assert (answer(FULL_DISK), answer()) == (20, 20)


def test_a_folder_is_held_and_freed_where_there_is_no_flock(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with locked(tmp_path, ".lock"), pytest.raises(AirCompError, match="in use by another run"):
        locked(tmp_path, ".lock").__enter__()
    with locked(tmp_path, ".lock"):
        assert (tmp_path / ".lock").exists()


@pytest.mark.parametrize("label", ["a\rb", "a\nb", "a\r\nb", 'a,"b'])
def test_a_label_stays_in_its_row(label):
    text = to_csv([{"label": label, "value": 1}])
    assert list(csv.reader(io.StringIO(text, newline=""))) == [["label", "value"], [label, "1"]]


def test_draws_keep_the_limit_on_gains():
    with pytest.raises(ValueError, match="gains in a round"):
        sweep("analog", clients=1000, draws=2, channel="rayleigh:subcarriers=16384,antennas=64")


def test_an_update_that_is_too_deep_or_holds_itself_is_refused():
    deep = np.ones(1)
    for _ in range(2000):
        deep = {"layer": deep}
    circular = {"weight": np.ones(1)}
    circular["self"] = circular
    for update in (deep, circular):
        with pytest.raises(ValueError, match="levels deep, or holds itself"):
            AirComp().aggregate([update])
