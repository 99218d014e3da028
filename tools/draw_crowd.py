"""The error rate against 1 to 10,000 clients, through real rounds on Fashion-MNIST.

It prints each run's time and memory too. Usage: python tools/draw_crowd.py FOLDER
"""

import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import psutil

from flower_aircomp import load, run


def _weigh(peak: list[float], done: threading.Event) -> None:
    while not done.wait(3):
        try:
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            peak.append(sum(process.memory_full_info().pss for process in family) / 2**30)
        except psutil.Error:
            continue


def main() -> None:
    """One round at 20 dB for each code and number of clients, on two workers."""
    task: Any = {"dataset": "/usr/share/datasets/fashion-mnist", "local_steps": 1, "snr_db": 20}
    with tempfile.TemporaryDirectory() as runs:
        for code in ("balanced", "nested", "ldpc"):
            for clients in (1, 10, 100, 1000, 10_000):
                peak, done = [0.0], threading.Event()
                threading.Thread(target=_weigh, args=[peak, done]).start()
                try:
                    out = Path(runs, f"{code}-{clients}")
                    (row,) = run(
                        out=out,
                        workers=2,
                        code=code,
                        num_clients=clients,
                        num_server_rounds=1,
                        **task,
                    ).rows
                finally:
                    done.set()
                heard, seconds = row["aircomp-heard"], row["seconds"]
                print(f"{code}: {heard} heard, {seconds:.1f} s, {max(peak):.2f} GiB", flush=True)
        figure = load(runs).plot(x="num-clients", y="error-rate", by="code")
    figure.savefig(Path(sys.argv[1], "crowd.png"))


if __name__ == "__main__":
    main()
