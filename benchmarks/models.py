"""Three clients and no training; the median of 3 rounds, and peak memory above idle (Linux)."""

import contextlib
import os
import subprocess
import sys

from flwr.serverapp.strategy import FedAvg

from benchmarks.idle import idle_clients, process_ids, resident, rounds_of
from benchmarks.timing import medians
from flower_aircomp import AirCompStrategy
from flower_aircomp.emulator.process import EmulatorProcess


def _measure(parameters: int) -> None:
    with EmulatorProcess() as emulator, idle_clients(3) as grid:
        emulator.wait_until_ready()
        os.environ.update(emulator.environment)
        pids = process_ids(grid)
        idle = {name: resident(pid) for name, pid in pids.items()}
        with contextlib.closing(AirCompStrategy(FedAvg())) as strategy:
            (seconds,) = medians(rounds_of(strategy, grid, parameters), repeats=3)
        peaks = {name: resident(pid, "VmHWM") - idle[name] for name, pid in pids.items()}
    memory = ", ".join(f"{name} {peak / parameters / 4:.1f}x" for name, peak in peaks.items())
    print(f"  {parameters // 10**6:>4}M parameters: {seconds:6.2f} s a round; {memory} the model")


def main() -> None:
    """Each size in a fresh process, since a peak never falls."""
    for parameters in (10**6, 10**7, 10**8):
        subprocess.run([sys.executable, "-m", __name__, str(parameters)], check=True)


if __name__ == "__main__":
    _measure(int(sys.argv[1]))
