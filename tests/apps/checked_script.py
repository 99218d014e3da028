"""A script of the legacy API, whose one argument says how it aggregates."""

import sys
from pathlib import Path

import numpy as np
from flwr.client import NumPyClient
from flwr.common import ndarrays_to_parameters, parameters_to_ndarrays
from flwr.server import History, Server, ServerConfig, SimpleClientManager
from flwr.server.strategy import FedAvg

from flower_aircomp import start_simulation

KIND = sys.argv[-1].removeprefix("--")
SIZES = (600, 300, 100, 50)


class Client(NumPyClient):
    def __init__(self, me):
        self.me = me

    def fit(self, parameters, config):
        (model,) = parameters
        rng = np.random.default_rng() if KIND == "unseeded" else np.random
        # The sine turns a last digit into a first one, as long training can.
        step = (self.me + 1) ** 2 + rng.normal(size=model.size) + np.sin(1e7 * model)
        step[-1] = 0
        if KIND == "sparse":
            indices = np.arange(self.me, self.me + 3)
            return [indices.astype(float), step[indices]], SIZES[self.me], {}
        return [model + step], SIZES[self.me], {"steps": self.me + 1, "loss": self.me}


class Own(FedAvg):
    model = np.array([0.0] * 7 + [-1e9])  # the last is a mask, which no client changes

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


class LastMedian(Server):
    """Its own loop ends on a median, which no later round shows."""

    def fit(self, num_rounds, timeout):
        self.parameters = self.strategy.initial_parameters
        results = self.fit_round(1, timeout)[2][0]
        models = [parameters_to_ndarrays(result.parameters)[0] for _, result in results]
        self.parameters = ndarrays_to_parameters([np.median(models, axis=0)])
        return History(), 0.0


if __name__ == "__main__":
    first = ndarrays_to_parameters([Own.model])
    strategy = Own(fraction_evaluate=0, initial_parameters=first)
    kind = LastMedian if KIND == "loop" else Server
    start_simulation(
        server=kind(client_manager=SimpleClientManager(), strategy=strategy),
        client_fn=lambda cid: Client(int(cid)).to_client(),
        num_clients=len(SIZES),
        config=ServerConfig(num_rounds=1000),
        mean_only=KIND != "unflagged",
        code="onebit",
        channel="rayleigh",
        snr_db=-10,
    )
