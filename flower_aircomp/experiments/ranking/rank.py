"""Tuning and playing every entry of a contest. Each trial is stored as it ends."""

import contextlib
import json
import math
import multiprocessing
import os
import signal
import statistics
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base.digests import digest
from flower_aircomp.base.progress import note, progress_bar
from flower_aircomp.experiments.folder import LAUNCHER_LOCK, locked
from flower_aircomp.experiments.ranking.contest import Contest, Entry
from flower_aircomp.experiments.settings import Wishes
from flower_aircomp.experiments.storage import write_text, writing

Row = dict[str, Any]


@dataclass(frozen=True)
class _Trial:
    config: dict[str, Any]
    budgets: list[float]
    file: Path

    def play(self) -> None:
        from flower_aircomp.experiments.ranking.trial import play

        readings = play(self.config, self.budgets)
        write_text(self.file, json.dumps({"config": self.config, "readings": readings}))

    def at(self, budget: float) -> dict[str, float] | None:
        readings: list[dict[str, float] | None] = json.loads(self.file.read_bytes())["readings"]
        return readings[self.budgets.index(budget)]


def rank(contest: Contest, out: Path, workers: int | None) -> list[Row]:
    """A row for each entry and budget. Trials that `out` holds are not played again."""
    entries = contest.entries()
    prints = Wishes.gather(assignments=list(contest.task.items())).resolve().fingerprints()

    def trial(entry: Entry, factor: float, seed: int, budgets: list[float]) -> _Trial:
        config = entry.config | entry.tuned(factor) | {"seed": seed}
        return _Trial(config, budgets, out / "trials" / f"{digest([config, budgets, prints])}.json")

    working = [entry for entry in entries if not entry.refusal]
    with locked(out, LAUNCHER_LOCK), _pool(workers) as pool:
        with writing(out):
            (out / "trials").mkdir(exist_ok=True)
        factors = contest.tuning if contest.tuning[1:] else []
        tuning = [
            [trial(e, f, contest.tuning_seed, contest.budgets) for f in factors] for e in working
        ]
        _play_all("Tuning", [one for own in tuning for one in own], pool)
        chosen = []
        for entry, tried in zip(working, tuning, strict=True):
            best = {budget: _best(contest.tuning, tried, budget) for budget in contest.budgets}
            for budget, factor in best.items():
                budgets = [other for other in best if best[other] == factor]
                chosen.append(
                    (
                        entry,
                        budget,
                        factor,
                        [trial(entry, factor, s, budgets) for s in contest.seeds],
                    )
                )
        _play_all("Ranking", [one for *_, own in chosen for one in own], pool)
    rows = [
        _row(e, budget, e.tuned(f), [one.at(budget) for one in own]) for e, budget, f, own in chosen
    ]
    return rows + [
        _row(e, budget, {}, []) for e in entries if e.refusal for budget in contest.budgets
    ]


def _best(factors: Sequence[float], tried: Sequence[_Trial], budget: float) -> float:
    scores = [(one.at(budget) or {"accuracy": 0})["accuracy"] for one in tried]
    return factors[scores.index(max(scores))] if scores else factors[0]


def _end_with_parent() -> None:
    parent: Any = multiprocessing.parent_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=lambda: (parent.join(), os._exit(1)), daemon=True).start()


@contextlib.contextmanager
def _pool(workers: int | None) -> Iterator[ProcessPoolExecutor]:
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _end_with_parent)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _play_all(label: str, trials: Sequence[_Trial], pool: ProcessPoolExecutor) -> None:
    """By seed, so that a process seldom has to share the data out again."""
    distinct = {one.file: one for one in trials}
    left = sorted(
        (one for one in distinct.values() if not one.file.exists()),
        key=lambda one: one.config["seed"],
    )
    if distinct:
        note(f"{label}: {len(distinct)} trials, of which {len(distinct) - len(left)} are stored.")
    with progress_bar(label) as advance:
        for done, future in enumerate(as_completed([pool.submit(one.play) for one in left]), 1):
            future.result()
            advance(done, len(left))


def _row(
    entry: Entry, budget: float, tuned: Row, readings: Sequence[dict[str, float] | None]
) -> Row:
    row = {"radio": entry.radio, "snr_db": entry.snr_db, "budget": budget, "scheme": entry.scheme}
    if not (seeds := [reading for reading in readings if reading]) or len(seeds) < len(readings):
        return row | {"why_not": entry.refusal or "One round takes more than this budget."}
    means = {key: statistics.fmean(one[key] for one in seeds) for key in seeds[0]}
    accuracies, relative = [one["accuracy"] for one in seeds], means.pop("relative_mse")
    row |= {
        "accuracy": 0,
        "accuracy_min": min(accuracies),
        "accuracy_max": max(accuracies),
        **means,
    }
    row["mse_db"] = 10 * math.log10(relative) if relative else -math.inf
    return row | {"tuned": " ".join(f"{key}={value}" for key, value in tuned.items())}
