"""Three clients and no training; the median of 3 rounds, and peak memory above idle (Linux)."""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

import psutil
from flwr.app import Message, RecordDict
from flwr.serverapp.strategy import FedAvg

from benchmarks.idle import idle_clients, rounds_of
from benchmarks.timing import medians
from flower_aircomp import AirCompStrategy
from flower_aircomp.emulator.process import EmulatorProcess


def _memory(pid: int, field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


def _measure(parameters: int) -> None:
    with EmulatorProcess() as emulator, idle_clients(3) as grid:
        emulator.wait_until_ready()
        os.environ.update(emulator.environment)
        (reply,) = grid.send_and_receive([Message(RecordDict(), grid.get_node_ids()[0], "query")])
        family = psutil.Process().children(recursive=True)
        pids = {
            "client": int(str(reply.content.config_records["about"]["pid"])),
            "emulator": next(
                p.pid for p in family if p.cmdline()[3:5] == ["flower_aircomp", "emulator"]
            ),
            "server": os.getpid(),
        }
        idle = {name: _memory(pid, "VmRSS") for name, pid in pids.items()}
        with contextlib.closing(AirCompStrategy(FedAvg())) as strategy:
            (seconds,) = medians(rounds_of(strategy, grid, parameters), repeats=3)
        peaks = {name: _memory(pid, "VmHWM") - idle[name] for name, pid in pids.items()}
    memory = ", ".join(f"{name} {peak / parameters / 4:.1f}x" for name, peak in peaks.items())
    print(f"  {parameters // 10**6:>4}M parameters: {seconds:6.2f} s a round; {memory} the model")


def main() -> None:
    """Each size in a fresh process, since a peak never falls."""
    for parameters in (10**6, 10**7, 10**8):
        subprocess.run([sys.executable, "-m", __name__, str(parameters)], check=True)


if __name__ == "__main__":
    _measure(int(sys.argv[1]))
