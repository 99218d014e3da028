"""The inline runtime on Fashion-MNIST, beside clients that train one by one; medians of 3."""

import contextlib
import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord

from benchmarks.timing import medians, report
from flower_aircomp import over_the_air
from flower_aircomp.experiments import launcher
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.plugin.arrays import views
from flower_aircomp.store.folder import RunFolder
from flower_aircomp.tasks.task import Task

DATA = "dataset=/usr/share/datasets/fashion-mnist"
TRIAL = [DATA, "partition=dirichlet", "num-server-rounds=100", "local-steps=20", "batch-size=32"]
TRIAL += ["code=analog", "evaluate-every=100"]
CROWD = [DATA, "num-clients=10000", "num-server-rounds=1", "local-steps=1", "snr-db=20"]


def play(settings: list[str], runtime: str, workers: int | None = None) -> float:
    """Run an experiment, and give its first round's seconds."""
    experiment = RequestedSettings.gather(None, None, settings, runtime, workers).resolve()
    with tempfile.TemporaryDirectory() as path:
        launcher.run(experiment, folder := RunFolder(Path(path)), launcher.Watcher())
        return float(folder.rounds()[0]["seconds"])


def one_by_one() -> None:
    """The same trial as a plain loop, which also measures the total MSE. It stores nothing."""
    task = Task(RequestedSettings.gather(None, None, TRIAL).resolve().config)
    model = views(task.initial_arrays())
    for number in range(1, 101):
        sent = ArrayRecord({name: Array(own) for name, own in model.items()})
        replies = [
            task.train(sent, {"server-round": number}, {"partition-id": k}) for k in range(10)
        ]
        updates = [{k: v - model[k] for k, v in views(arrays).items()} for arrays, _ in replies]
        weights: Any = [metrics["num-examples"] for _, metrics in replies]
        mean = over_the_air(updates, weights, code="analog", round=number).mean
        for name in model:
            np.square(mean[name] - np.average([own[name] for own in updates], 0, weights)).sum()
        model = {name: model[name] + mean[name] for name in model}


def main() -> None:
    """A ranking's trial, and one round of a crowd."""
    with contextlib.redirect_stderr(io.StringIO()):
        ours, loop = medians(lambda: play(TRIAL, "inline"), one_by_one, repeats=3)
    report(
        "a trial of 100 rounds: a loop / inline",
        loop / ours,
        ">= 2.5",
        f"{ours:.1f} s against {loop:.1f} s",
    )
    local, inline = play(CROWD, "local", 2), play(CROWD, "inline")
    report(
        "10,000 clients, once: two workers / inline",
        local / inline,
        ">= 5",
        f"{inline:.1f} s against {local:.1f} s",
    )
