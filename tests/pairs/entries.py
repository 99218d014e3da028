"""A generated history, played through `AirComp` or through Flower on any grid."""

import contextlib
import inspect
import itertools
import json
import sys
from typing import NamedTuple

import numpy as np
from flwr.app import ConfigRecord, Context, Message, RecordDict
from flwr.serverapp.strategy import FedAvg

from flower_aircomp import AirComp, AirCompError, AirCompStrategy, recorded
from flower_aircomp.plugin.server.nodes.training_grid import GridReply
from flower_aircomp.runtimes.base_grid import BaseGrid
from flower_aircomp.runtimes.clients import ClientApps
from flower_aircomp.runtimes.inline.grid import InlineGrid
from flower_aircomp.runtimes.inline.reference_grid import ReferenceGrid
from flower_aircomp.runtimes.packing import FIRST_NODE
from tests.apps.history import history_client
from tests.federation import numpy_of, record
from tests.pairs.generated import CLIENTS, update

STATE = ("round", "weights", "last_used", "energy", "privacy_loss", "ranges")


class Played(NamedTuple):
    mean: dict
    metrics: dict
    state: dict
    clients: object = None


@contextlib.contextmanager
def on_each_call(action):
    """Of the product's functions. A generator could swallow what `action` raises."""

    def profile(frame, event, _):
        is_ours = frame.f_globals.get("__name__", "").startswith("flower_aircomp")
        if event == "call" and is_ours and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            action()

    sys.setprofile(profile)
    try:
        yield
    finally:
        sys.setprofile(None)


def interrupt(air, twin, share, updates, weights):
    """Press Ctrl-C so far through the calls that the `twin` makes. Gives a result that beat it."""
    calls = itertools.count()
    with on_each_call(calls.__next__):
        twin.aggregate(updates, weights)
    left = itertools.count(int(share * next(calls)), -1)

    def press():
        if not next(left):
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt), on_each_call(press):
        return air.aggregate(updates, weights)
    return None


def in_a_loop(settings, steps, troubled=False, scale=1, reverse=False):
    """With `troubled`, the history's saves, loads and interrupts take place."""
    air, played = AirComp(**settings), []
    for number, step in enumerate(steps, 1):
        clients = sorted(step.weights, reverse=reverse)
        updates = {client: update(settings["seed"], number, client) for client in clients}
        weights = {client: scale * step.weights[client] for client in clients}
        got = None
        if troubled:
            twin = AirComp(**settings)
            twin.load_state_dict(air.state_dict())
            if step.reloads:
                air = AirComp(**settings)
                air.load_state_dict(twin.state_dict())
            got = interrupt(air, twin, step.interrupt, updates, weights)
        got = got or air.aggregate(updates, weights)
        played.append(Played(got.mean, got.metrics, air.state_dict(), got._clients))
    return played


class Chosen(FedAvg):
    """Asks the clients whose weights its config names."""

    def configure_train(self, server_round, arrays, config, grid):
        content = RecordDict({"arrays": arrays, "config": config})
        asked = [client for client in range(CLIENTS) if f"weight-{client}" in config]
        return [Message(content, FIRST_NODE + client, "train") for client in asked]


def through_flower(settings, steps, grid, **more):
    """The model is zeros in every round, so the new one is the mean."""

    def new_strategy():
        return AirCompStrategy(Chosen(), max_skipped=len(steps), **settings, **more)

    strategy, played = new_strategy(), []
    zeros = {name: np.zeros_like(tensor) for name, tensor in update(0, 0, 0).items()}
    for number, step in enumerate(steps, 1):
        if step.reloads:
            saved = json.loads(json.dumps(strategy.aircomp.save()))
            strategy.close()
            strategy = new_strategy()
            strategy.aircomp.restore(saved)
        config = {f"weight-{client}": weight for client, weight in step.weights.items()}
        config = ConfigRecord(config | {"seed": settings["seed"], "server-round": number})
        messages = strategy.configure_train(number, record(**zeros), config, grid)
        arrays, metrics = strategy.aggregate_train(number, grid.send_and_receive(messages))
        state = json.loads(json.dumps(strategy.aircomp.save()))
        played.append(Played(numpy_of(arrays) if arrays else zeros, dict(metrics or {}), state))
    strategy.close()
    return played


class Scripted(Chosen):
    """Takes each round's weights from a history. The round that it has reached is its state."""

    def __init__(self, seed, steps):
        super().__init__(fraction_evaluate=0.0)
        self.seed, self.steps, self.done = seed, steps, 0

    def configure_train(self, server_round, arrays, config, grid):
        weights = self.steps[self.done].weights
        self.done += 1
        config = {f"weight-{client}": weight for client, weight in weights.items()}
        config = ConfigRecord(config | {"seed": self.seed, "server-round": server_round})
        return super().configure_train(server_round, arrays, config, grid)

    def state_dict(self):
        return {"done": self.done}

    def load_state_dict(self, state):
        self.done = state["done"]


def into_a_folder(settings, steps, grid, folder, rounds):
    """Run to so many rounds in all, from the folder's checkpoint if it has one."""
    strategy = AirCompStrategy(
        Scripted(settings["seed"], steps), max_skipped=99, reply="model", **settings
    )
    context = Context(1, 1, {}, RecordDict(), {"run-folder": str(folder), "run-folder-prepared": 1})
    zeros = {name: np.zeros_like(tensor) for name, tensor in update(0, 0, 0).items()}
    with contextlib.suppress(AirCompError):  # as when every round so far was skipped
        recorded(strategy, context).start(grid, record(**zeros), rounds)


def inline_grid():
    """As for a user's app."""
    clients = ClientApps(lambda: history_client.app, {"num-clients": CLIENTS}, apart=False)
    return InlineGrid(CLIENTS, clients, contextlib.nullcontext)


class HostingGrid(BaseGrid):
    """As for the reference app, whose clients train with no message."""

    clients_form = ReferenceGrid.clients_form
    save_clients = ReferenceGrid.save_clients
    load_clients = ReferenceGrid.load_clients

    def __init__(self):
        super().__init__(CLIENTS)
        self.carries = {}

    def train(self, messages):
        for message in messages:
            node = message.metadata.dst_node_id
            client = node - FIRST_NODE
            yield GridReply(
                node, client, *history_client.trained(message.content["config"], client)
            )

    def send_and_receive(self, messages, *, timeout=None):
        return []

    push_messages = pull_messages = send_and_receive
