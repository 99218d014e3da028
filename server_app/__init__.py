"""The reference ServerApp: a stock Flower strategy, run over the air."""

from pathlib import Path
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, Context
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import (
    FedAdagrad,
    FedAdam,
    FedAvg,
    FedAvgM,
    FedMedian,
    FedProx,
    FedTrimmedAvg,
    FedYogi,
    Krum,
)

from flower_aircomp import AirCompStrategy, recorded
from flower_aircomp.base.keys import PREFIX, readable
from flower_aircomp.config import run_config
from flower_aircomp.plugin.recording.checkpoint import save_model
from flower_aircomp.store.folder import RunFolder
from flower_aircomp.store.formats import FOLDER_KEY
from flower_aircomp.tasks.settings import TaskSettings
from flower_aircomp.tasks.task import Task

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Train, and test on held-out data after each round."""
    # Every key is ours here, so a typo is refused, and not taken for the app's own setting.
    config = readable(run_config.with_scheme(context.run_config))
    air = run_config.settings_in({PREFIX + key: value for key, value in config.items()})
    task = Task(context.run_config)
    # The strategy gets a result for each client, or over the air one for each group.
    results = task.settings.sampled_clients
    if air.code != "none":
        results = min(results, air.groups)
    stock = stock_strategy(task.settings, results)
    strategy = AirCompStrategy.from_run_config(context.run_config, stock)
    result = recorded(strategy, context).start(
        grid, task.initial_arrays(), task.settings.num_server_rounds, evaluate_fn=task.evaluate
    )
    path = context.run_config.get(FOLDER_KEY)
    if path:
        complete_model(RunFolder(Path(str(path))), result.arrays, task)


def complete_model(folder: RunFolder, arrays: ArrayRecord, task: Task) -> None:
    """Store what a user needs to apply the final model."""
    scales = {name: Array(np.asarray(values)) for name, values in task.scales().items()}
    save_model(folder.scaling_file, scales)
    # A tied weight was sent once. The stored model has it under each name, as torch expects.
    copies = {copy: arrays[first] for copy, first in task.tied_names().items()}
    if copies:
        save_model(folder.model_file, {**arrays, **copies})


def stock_strategy(settings: TaskSettings, results: int) -> FedAvg:
    """Build the Flower strategy that the settings name, for so many `results` a round.

    It goes on for as long as one client is left.
    """
    options: dict[str, Any] = {
        "fraction_train": settings.fraction_for_flower,
        "fraction_evaluate": 0.0,
        "min_train_nodes": 1,
        "min_available_nodes": 1,
    }
    rate = settings.server_learning_rate
    if settings.strategy == "fedavg":
        return FedAvg(**options)
    if settings.strategy == "median":
        return FedMedian(**options)
    if settings.strategy == "trimmed":
        return FedTrimmedAvg(**options)
    if settings.strategy == "krum":  # for the most attackers that it can bear
        return Krum(num_malicious_nodes=max(results - 3, 0) // 2, **options)
    if settings.strategy == "fedprox":
        return FedProx(proximal_mu=settings.proximal_mu, **options)
    if settings.strategy == "fedavgm":
        options["server_learning_rate"] = 1.0 if rate == "auto" else rate
        return FedAvgM(server_momentum=settings.server_momentum, **options)
    if rate != "auto":
        options["eta"] = rate
    adaptive: dict[str, type[FedAvg]] = {
        "fedadam": FedAdam,
        "fedyogi": FedYogi,
        "fedadagrad": FedAdagrad,
    }
    return adaptive[settings.strategy](**options)
