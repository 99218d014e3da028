"""The reference ClientApp. The mod is all that it knows of the channel."""

from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp

from flower_aircomp import aircomp_mod

app = ClientApp(mods=[aircomp_mod])


@app.train()
def train(message: Message, context: Context) -> Message:
    """Train the model on this client's share of the data."""
    # A SuperNode starts a process for each message, and one that only transmits needs no torch.
    from flower_aircomp.tasks.task import Task

    arrays, metrics = Task(context.run_config).train(
        message.content.array_records["arrays"],
        message.content.config_records["config"],
        context.node_config,
    )
    return Message(RecordDict({"arrays": arrays, "metrics": metrics}), reply_to=message)
