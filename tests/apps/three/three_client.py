"""Three clients of equal weight add 1, 2 and 9, under either API. The third is `late`."""

import numpy as np
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.client import NumPyClient
from flwr.client.mod import secaggplus_mod
from flwr.clientapp import ClientApp

from flower_aircomp import aircomp_mod


def trained(me, arrays, config):
    if config.get("failing") == me:
        raise RuntimeError("out of ideas")
    late = me == 2 and config.get("server-round", 1) >= config.get("late-from", 1)
    return [one + (1, 2, 9)[me] for one in arrays], {"late": int(late), "tau": 4 - me}


class Client(NumPyClient):
    def __init__(self, me):
        self.me = me

    def get_parameters(self, config):
        return [np.full(4, 1.0 * self.me)]

    def fit(self, parameters, config):
        arrays, metrics = trained(self.me, parameters, config)
        return arrays, 5, metrics

    def evaluate(self, parameters, config):
        return 1.0, 5, {}


legacy = ClientApp(lambda context: Client(context.node_config["partition-id"]).to_client())


def answer(message, context):
    if message.metadata.message_type == "query":
        return Message(RecordDict(), reply_to=message)
    if message.content.get("fitins.config", {}).get("secure"):
        return secaggplus_mod(message, context, legacy)
    return train(message, context) if "config" in message.content else legacy(message, context)


def train(message, context):
    config, arrays = message.content["config"], message.content["arrays"].to_numpy_ndarrays()
    arrays, metrics = trained(context.node_config["partition-id"], arrays, config)
    records = {"model": ArrayRecord(arrays), "told": MetricRecord({"num-examples": 5, **metrics})}
    records |= {"control": ArrayRecord(arrays)} if config.get("twice") else {}
    return Message(RecordDict(records), reply_to=message)


def app(message, context):
    return aircomp_mod(message, context, answer)
