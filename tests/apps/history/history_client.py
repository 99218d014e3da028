"""A client whose update is that of the generated tests, and whose weight the server names."""

from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from flower_aircomp import aircomp_mod
from tests.pairs.generated import update

app = ClientApp(mods=[aircomp_mod])


def trained(config, client):
    """The tensors and metrics of a client that was sent a model of zeros."""
    tensors = update(config["seed"], config["server-round"], client)
    return tensors, {"num-examples": config[f"weight-{client}"]}


@app.train()
def train(message, context):
    tensors, metrics = trained(message.content["config"], context.node_config["partition-id"])
    arrays = ArrayRecord({name: Array(tensor) for name, tensor in tensors.items()})
    content = RecordDict({"arrays": arrays, "metrics": MetricRecord(metrics)})
    return Message(content, reply_to=message)


@app.query()
def query(message, context):
    context.state.clear()
    return Message(RecordDict(), reply_to=message)
