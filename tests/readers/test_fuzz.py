import os
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["tables", "gains", "pickles", "idx", "specs"])
def test_a_reader_gives_a_result_or_our_own_error(reader, tmp_path):
    pytest.importorskip("atheris")
    command = [
        sys.executable,
        "-m",
        "tests.fuzz",
        reader,
        "-runs=2000",
        f"-artifact_prefix={tmp_path}/",
    ]
    env = os.environ | {"TMPDIR": str(tmp_path), "PYTHONHASHSEED": "0"}
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, errors="replace")
    assert "Done 2000 runs" in done.stderr, done.stdout + done.stderr[-3000:]
