"""The default experiment with many clients; median of 5 rounds, and the total PSS (Linux)."""

import contextlib

import psutil

from benchmarks.experiments import seconds_a_round
from flower_aircomp.experiments.launcher import Watcher
from flower_aircomp.store.columns import Row
from flower_aircomp.store.folder import RunFolder


class _Scales(Watcher):
    """Weighs the run once. It stands still meanwhile, or it could end before all are weighed."""

    gib = 0.0

    def round_ended(self, folder: RunFolder, row: Row) -> None:
        if row["round"] == 3:
            children = psutil.Process().children(recursive=True)
            with contextlib.ExitStack() as stack:
                for child in children:
                    child.suspend()
                    stack.callback(child.resume)
                family = [psutil.Process(), *children]
                self.gib = sum(process.memory_full_info().pss for process in family) / 2**30


def main() -> None:
    """Time and weigh each size."""
    for clients in (50, 125, 250, 500):
        seconds = seconds_a_round(
            "local", 5, f"num-clients={clients}", watcher=(scales := _Scales())
        )
        each = f"{seconds / clients * 1e3:.1f} ms a client"
        print(
            f"  {clients:>4} clients: {seconds:5.2f} s a round, {each}; {scales.gib:.2f} GiB",
            flush=True,
        )
