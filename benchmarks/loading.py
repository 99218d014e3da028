"""A client's hundredth of the samples, of data sets of two sizes in each format."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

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


def _write_table(path: Path, count: int) -> None:
    """Ten columns of measurements, one of words, and the labels."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(count, 10)).round(6)).add_prefix("x")
    table["job"] = rng.choice(["clerk", "nurse", "retired"], count)
    table["label"] = rng.integers(2, size=count)
    writers = {".xlsx": table.to_excel, ".parquet": table.to_parquet}
    if path.stem == "commas":
        table.to_csv(path, index=False, sep=";", decimal=",")
    else:
        writers.get(path.suffix, table.to_csv)(path, index=False)


def _load(path: Path) -> tuple[float, float, float]:
    before, start = resident(os.getpid()), time.perf_counter()
    data = Dataset(str(path), "" if path.suffix == ".npz" else "last")
    share, _ = data.train(np.arange(0, len(data.train_labels), 100))
    return time.perf_counter() - start, resident(os.getpid(), "VmHWM") - before, share.nbytes


def main() -> None:
    """Time and weigh each format at each size."""
    spawning = multiprocessing.get_context("spawn")
    images = [(name, _write, 700_000) for name in ("images.npz", "images.csv")]
    names = ("table.csv", "commas.csv", "table.parquet", "table.xlsx")
    for name, write, most in [*images, *((name, _write_table, 1_000_000) for name in names)]:
        for count in (most // 10, most):
            with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawning) as pool:
                write(path := Path(folder, name), count)
                seconds, peak, share = pool.submit(_load, path).result()
            sizes = f"a peak of {peak / 1e6:.0f} MB, for a share of {share / 1e6:.0f} MB"
            print(f"  {name}, {count:>7} samples: {seconds:5.1f} s; {sizes}", flush=True)
