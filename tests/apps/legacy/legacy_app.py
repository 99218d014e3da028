"""An app of the legacy API. Client i has the weight i + 1, and moves a share towards i."""

import numpy as np
from flwr.app import Message, RecordDict
from flwr.client import NumPyClient
from flwr.clientapp import ClientApp
from flwr.server import ServerAppComponents, ServerConfig
from flwr.server.strategy import FedAvg

from flower_aircomp import AirCompServerApp, aircomp_mod


class Client(NumPyClient):
    def __init__(self, me):
        self.me = me

    def get_parameters(self, config):
        batchnorm = [np.ones(4), np.zeros(4), np.zeros(4), np.ones(4)]
        return [np.linspace(-1, 1, 12, dtype=np.float32).reshape(3, 4), *batchnorm]

    def fit(self, parameters, config):
        if config.get("failing") == self.me:
            raise RuntimeError("out of ideas")
        new = [old + 0.3 * (self.me - old) for old in parameters or self.get_parameters({})]
        return new, self.me + 1, {"me": self.me, "name": f"client {self.me}"}

    def evaluate(self, parameters, config):
        return float(np.abs(parameters[0] - self.me).mean()), self.me + 1, {"accuracy": self.me / 2}


def settle(message, context, call_next):
    if message.metadata.message_type == "query":
        return Message(RecordDict(), reply_to=message)
    return call_next(message, context)


def client_fn(context):
    return Client(context.node_config["partition-id"]).to_client()


def accuracy(results):
    weights, values = zip(*((count, own["accuracy"]) for count, own in results), strict=True)
    return {"accuracy": np.float32(np.average(values, weights=weights)), "note": b"bytes"}


def server_fn(context):
    strategy = FedAvg(evaluate_metrics_aggregation_fn=accuracy)
    return ServerAppComponents(strategy=strategy, config=ServerConfig(num_rounds=3))


client = ClientApp(client_fn, mods=[settle, aircomp_mod])
server = AirCompServerApp(server_fn=server_fn, diagnostics=True)
