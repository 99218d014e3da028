"""Medians, and how a result is printed."""

import statistics
import time
from collections.abc import Callable


def medians(*works: Callable[[], object], repeats: int = 7) -> list[float]:
    """Seconds for each work. They take turns, so drift hits all alike; the first is dropped."""
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(repeats + 1):
        for work, own in zip(works, seconds, strict=True):
            start = time.perf_counter()
            work()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in seconds]


def report(what: str, ratio: float, target: str, detail: str) -> None:
    """Print a ratio against a `target` such as "<= 2", if it has one."""
    verdict = ""
    if target:
        sign, limit = target.split()
        met = ratio <= float(limit) if sign == "<=" else ratio >= float(limit)
        verdict = "met" if met else "MISSED"
    print(f"  {what:<58}{ratio:8.2f}  {target:<7}{verdict:<7}{detail}", flush=True)
