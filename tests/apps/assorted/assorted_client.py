"""Clients of many kinds of app. The train config's `kind` chooses one.

Client i has the weight i + 1, and adds 0.1 (i + 1) unless its kind says otherwise.
"""

import numpy as np
from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from flower_aircomp import aircomp_mod


def made(step):
    return {
        "w": np.full((2, 3), step, np.float32),
        "mask": np.array([0, -np.inf]),
        "n": np.int64(2),
    }


def added(arrays, step):
    return {k: v + (1 if v.ndim == 0 else step) for k, v in arrays.items()}


KINDS = {
    "add": added,
    "same": lambda arrays, step: {k: v + 0.2 for k, v in arrays.items()},
    "one": lambda arrays, step: {k: v + 1 for k, v in arrays.items()},
    "opposed": lambda arrays, step: {k: v + (1 if k == "w" else -1) for k, v in arrays.items()},
    "gradient": lambda arrays, step: {
        k: 0.1 * step * np.cos(np.arange(v.size)) for k, v in arrays.items()
    },
    "signs": lambda arrays, step: {
        k: np.int8(v * 0 + (1 if step > 0.15 else -1)) for k, v in arrays.items()
    },
    "adapter": lambda arrays, step: {"lora": arrays["lora"] + step},
    "make": lambda arrays, step: added(arrays, step) if arrays else made(step),
    "grow": lambda arrays, step: {k: np.append(v, step) for k, v in arrays.items()},
    "best": lambda arrays, step: {k: np.minimum(v + step, 5) for k, v in arrays.items()},
    "shrink": lambda arrays, step: {k: v * 0.5 for k, v in arrays.items()},
    "mixed": lambda arrays, step: added(arrays, step) if step > 0.15 else arrays,
}


def halve(record):
    for name in record:
        record[name] = Array(np.asarray(record[name].numpy() / 2))


def outer(message, context, call_next):
    """A mod that is listed before ours, as it should not be."""
    meddling = message.content.config_records.get("config", {}).get("meddle")
    if meddling == "message":
        halve(message.content["arrays"])
    reply = call_next(message, context)
    if meddling == "reply":
        halve(reply.content["trained"])
    elif meddling == "weight":
        reply.content["scores"]["num-examples"] = 1
    return reply


app = ClientApp(mods=[outer, aircomp_mod])


@app.train()
def train(message, context):
    me, (record, *_) = context.node_config["partition-id"], message.content.array_records.values()
    arrays = {name: array.numpy() for name, array in record.items()}
    record.clear()  # as to_numpy_ndarrays(keep_input=False) does
    new = KINDS[message.content["config"]["kind"]](arrays, 0.1 * (me + 1))
    trained = ArrayRecord({name: Array(np.asarray(values)) for name, values in new.items()})
    scores = MetricRecord({"num-examples": me + 1})
    return Message(RecordDict({"trained": trained, "scores": scores}), reply_to=message)


@app.query()
def query(message, context):
    context.state.clear()
    return Message(RecordDict(), reply_to=message)
