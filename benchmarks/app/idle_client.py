"""A client that does no work at all: it replies with a model that it made once."""

import os

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from flower_aircomp import aircomp_mod

app = ClientApp(mods=[aircomp_mod])
trained = ArrayRecord()


@app.train()
def train(message: Message, context: Context) -> Message:
    """Reply at once."""
    if not trained:
        rng = np.random.default_rng(context.node_id)
        for name, array in message.content.array_records["arrays"].items():
            trained[name] = Array(rng.random(array.shape, np.float32))
    content = RecordDict({"arrays": trained, "metrics": MetricRecord({"num-examples": 1})})
    return Message(content, reply_to=message)


@app.query()
def query(message: Message, context: Context) -> Message:
    """Tell which process this is."""
    return Message(RecordDict({"about": ConfigRecord({"pid": os.getpid()})}), reply_to=message)
