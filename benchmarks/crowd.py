"""`AirComp` with diagnostics: 100,000 clients of 1,000 values over `rayleigh`; medians of 3."""

import tracemalloc

import numpy as np

from benchmarks import baselines
from benchmarks.timing import medians, report
from flower_aircomp import AirComp


def main() -> None:
    """Time a round, and the same steps on whole arrays. Then weigh a round."""
    rng = np.random.default_rng(0)
    updates = rng.standard_normal((100_000, 1000), np.float32)
    air = AirComp(code="balanced", channel="rayleigh", diagnostics=True, seed=0)
    ours, plain = medians(
        lambda: air.aggregate(updates), lambda: baselines.crowd(updates, rng), repeats=3
    )
    report(
        "a round / whole-array NumPy", ours / plain, "<= 2", f"{ours:.1f} s against {plain:.1f} s"
    )
    tracemalloc.start()
    air.aggregate(updates)
    added = tracemalloc.get_traced_memory()[1]
    report("peak memory, updates included / the updates", 1 + added / updates.nbytes, "<= 2", "")
