"""The ServerApp. AirCompStrategy decodes the sum, and `recorded` writes the run folder."""

import numpy as np
from flwr.app import ArrayRecord, Context, MetricRecord
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg
from task import first_model, load_data, predict

from flower_aircomp import AirCompStrategy, recorded

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    share = context.run_config["fraction-train"]
    strategy = FedAvg(share, fraction_evaluate=0.0, min_train_nodes=1, min_available_nodes=1)
    strategy = AirCompStrategy.from_run_config(context.run_config, strategy)
    strategy = recorded(strategy, context)
    rounds = context.run_config["num-server-rounds"]
    strategy.start(grid, ArrayRecord(first_model()), rounds, evaluate_fn=evaluate)


def evaluate(server_round: int, arrays: ArrayRecord) -> MetricRecord:
    samples, labels = load_data([2], 1000)
    chances = predict(arrays.to_numpy_ndarrays(), samples)
    loss = -np.log(chances[np.arange(len(labels)), labels] + 1e-30).mean()
    accuracy = (chances.argmax(axis=1) == labels).mean()
    return MetricRecord({"accuracy": float(accuracy), "loss": float(loss)})
