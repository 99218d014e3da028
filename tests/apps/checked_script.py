"""A script of the legacy API, whose one argument says how it aggregates."""

import sys
from pathlib import Path

import numpy as np
from flwr.client import NumPyClient
from flwr.common import ndarrays_to_parameters, parameters_to_ndarrays
from flwr.server import ServerConfig
from flwr.server.strategy import FedAvg

from flower_aircomp import start_simulation

KIND = sys.argv[1].removeprefix("--")
SIZES = (600, 300, 100, 50)


class Client(NumPyClient):
    def __init__(self, me):
        self.me = me

    def fit(self, parameters, config):
        (model,) = parameters
        rng = np.random.default_rng() if KIND == "unseeded" else np.random
        # The sine turns a last digit into a first one, as long training can.
        step = (self.me + 1) ** 2 + rng.normal(size=model.size) + np.sin(1e7 * model)
        if KIND == "sparse":
            indices = np.arange(self.me, self.me + 3)
            return [indices, step[indices]], SIZES[self.me], {}
        return [model + step], SIZES[self.me], {"steps": self.me + 1, "loss": self.me}


class Own(FedAvg):
    model = np.zeros(8)

    def aggregate_fit(self, server_round, results, failures):
        replies = [parameters_to_ndarrays(result.parameters) for _, result in results]
        metrics = [result.metrics for _, result in results]
        weights = np.array([result.num_examples for _, result in results])
        models = [reply[0] for reply in replies]
        if KIND == "sparse":
            self.model = self.model.copy()
            for (indices, values), weight in zip(replies, weights, strict=True):
                self.model[indices.astype(int)] += values * weight / weights.sum()
        elif KIND == "median" and server_round >= 2:
            self.model = np.median(models, axis=0)
        elif KIND == "weights":
            self.model = np.average(models, 0, [own["steps"] for own in metrics])
        elif KIND == "better":
            self.model = models[np.argmin([own["loss"] for own in metrics])]
        else:
            self.model = np.average(models, 0, weights)
        Path("checkpoint.txt").write_text(str(self.model))
        return ndarrays_to_parameters([self.model]), {}


start_simulation(
    client_fn=lambda cid: Client(int(cid)).to_client(),
    num_clients=len(SIZES),
    config=ServerConfig(num_rounds=1000),
    strategy=Own(fraction_evaluate=0, initial_parameters=ndarrays_to_parameters([Own.model])),
    mean_only=KIND != "unflagged",
    code="onebit",
    channel="rayleigh",
    snr_db=-10,
)
