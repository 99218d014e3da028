import json
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.slow
def test_a_clients_two_steps_may_run_in_different_processes_of_flowers_simulation(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("FLWR_HOME", str(tmp_path))
    command = [sys.executable, "-m", "tests.runtimes.simulated"]
    output = subprocess.check_output(command, cwd=ROOT, text=True, timeout=300)
    seen = json.loads(output.splitlines()[-1])
    assert seen["w"] == pytest.approx([1 + 2 * (0.1 + 0.4 + 0.9) / 6] * 3)
    assert len(seen["processes"]) == 3
    assert all(first != second != third for first, second, third, _ in seen["processes"].values())
