"""The ClientApp. The mod sends its update over the air."""

from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from task import load_data, step

from flower_aircomp import aircomp_mod

app = ClientApp(mods=[aircomp_mod])


@app.train()
def train(message: Message, context: Context) -> Message:
    client, seed = int(context.node_config["partition-id"]), context.run_config["seed"]
    samples, labels = load_data([1, client, seed], 200)
    model = message.content["arrays"].to_numpy_ndarrays()
    model = step(model, samples, labels, context.run_config["learning-rate"])
    metrics = MetricRecord({"num-examples": len(labels)})
    return Message(RecordDict({"arrays": ArrayRecord(model), "metrics": metrics}), reply_to=message)
