"""Timing the reference app."""

import statistics
import tempfile
from pathlib import Path

from flower_aircomp.experiments import launcher
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.store.folder import RunFolder


def seconds_a_round(
    runtime: str, rounds: int, *settings: str, watcher: launcher.Watcher | None = None
) -> float:
    """The median over `rounds` rounds that follow a first one."""
    assignments = [f"num-server-rounds={rounds + 1}", *settings]
    experiment = RequestedSettings.gather(assignments=assignments, runtime=runtime).resolve()
    with tempfile.TemporaryDirectory() as path:
        launcher.run(experiment, folder := RunFolder(Path(path)), watcher or launcher.Watcher())
        rows = folder.rounds()
    clients = experiment.config["num-clients"]
    if any(row.get("aircomp-heard", clients) != clients for row in rows):
        raise AssertionError("Not every client was heard.")
    return float(statistics.median(row["seconds"] for row in rows[1:]))
