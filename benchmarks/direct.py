"""`over_the_air` on 10 updates of 100,000 values; medians of 31."""

import numpy as np

from benchmarks import baselines
from benchmarks.timing import medians, report
from flower_aircomp import over_the_air


def main() -> None:
    """Time the call, and the same steps in NumPy."""
    rng = np.random.default_rng(0)
    updates = list(rng.normal(size=(10, 100_000)).astype(np.float32))
    ours, plain = medians(
        lambda: over_the_air(updates), lambda: baselines.whole_way(updates, rng), repeats=31
    )
    report("milliseconds for over_the_air", ours * 1e3, "<= 10", "")
    report("NumPy / over_the_air", plain / ours, ">= 1", f"NumPy takes {plain * 1e3:.1f} ms")
