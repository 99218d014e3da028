"""A client's hundredth of the samples, at 1 and 10 times Fashion-MNIST's size."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.idle import resident
from flower_aircomp.tasks.data.dataset import Dataset


def _write(path: Path, count: int) -> None:
    some = np.random.default_rng(0).integers(10, size=(1000, 785), dtype=np.uint8)
    if path.suffix == ".npz":
        rows = np.tile(some, (count // 1000, 1))
        np.savez(path, x=rows[:, 1:], y=rows[:, 0])
        return
    text = "".join(",".join(map(str, row)) + "\n" for row in some).encode()
    with path.open("wb") as file:
        file.writelines([text] * (count // 1000))


def _load(path: Path) -> tuple[float, float, float]:
    before, start = resident(os.getpid()), time.perf_counter()
    data = Dataset(str(path))
    share, _ = data.train(np.arange(0, len(data.train_labels), 100))
    return time.perf_counter() - start, resident(os.getpid(), "VmHWM") - before, share.nbytes


def main() -> None:
    """Time and weigh each format at each size."""
    spawning = multiprocessing.get_context("spawn")
    for name in ("data.npz", "data.csv"):
        for count in (70_000, 700_000):
            with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawning) as pool:
                _write(path := Path(folder, name), count)
                seconds, peak, share = pool.submit(_load, path).result()
            sizes = f"a peak of {peak / 1e6:.0f} MB, for a share of {share / 1e6:.0f} MB"
            print(f"  {name}, {count:>7} samples: {seconds:5.1f} s; {sizes}", flush=True)
