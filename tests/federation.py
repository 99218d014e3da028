"""Scripted clients in real processes, and an independent mean to hold them against."""

import json

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, RecordDict
from flwr.serverapp.strategy import FedAvg

from flower_aircomp import AirCompStrategy
from flower_aircomp.base.processes.forking import prepare
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.host import HOST
from flower_aircomp.runtimes.local.grid import LocalGrid
from tests.apps.scripted.scripted_client import change, weight_of
from tests.support import ROOT, wait_until

FINE = "balanced:base=255,digits=3"
SCRIPTED = ROOT / "tests/apps/scripted"


def record(**arrays):
    return ArrayRecord({name: Array(np.asarray(array)) for name, array in arrays.items()})


def plain_model(size=301):
    return record(w=np.linspace(-1, 1, size), b=np.zeros((2, 3)))


def numpy_of(arrays):
    return {name: array.numpy() for name, array in arrays.items()}


def bytes_of(arrays):
    return {name: array.data for name, array in arrays.items()}


def fedavg(kind=FedAvg, **options):
    return kind(**{"fraction_evaluate": 0.0, "min_train_nodes": 1, **options})


def mean_step(arrays, server_round, heard, weights=None):
    """The model after a round of those `heard`, by the formula."""
    weights = [(weights or {}).get(client, weight_of(client)) for client in heard]
    return {
        name: old
        + np.average([change(c, server_round, name, old) for c in heard], axis=0, weights=weights)
        for name, old in arrays.items()
    }


def assert_close(got, wanted, atol=2e-6):
    assert list(got) == list(wanted)
    for name in wanted:
        np.testing.assert_allclose(got[name], wanted[name], rtol=0, atol=atol, err_msg=name)


def fork_server(app, config):
    """The address of the warm host, once it has been told to load this run's kernels."""
    address = HOST.address(app)
    prepare(address, "flower_aircomp.runtimes.preloading:preload", app.folder, config, "", False)
    return address


class Federation(LocalGrid):
    """A local grid that notes what passes through it, and can hide nodes."""

    def __init__(
        self, clients, folder, emulator=None, code="none", app=SCRIPTED, workers=None, plugin=""
    ):
        config = {"num-clients": clients} | ({"code": code} if code else {})
        config |= {"aircomp-plugins": plugin} if plugin else {}
        super().__init__(App(app), config, folder, workers, fork_server(App(app), config))
        self.folder, self.emulator, self.gate = folder, emulator, folder / "gate"
        self.nodes = super().get_node_ids()
        self.visible = None
        self.exchanges = []
        self.settle()

    def get_node_ids(self):
        return self.nodes[: self.visible]

    def send_and_receive(self, messages, *, timeout=None):
        messages = list(messages)
        replies = super().send_and_receive(messages, timeout=timeout)
        if messages and messages[0].metadata.message_type == "train":
            self.exchanges.append((messages, replies))
        return replies

    def ask(self, **records):
        queries = [Message(RecordDict(records), node, "query") for node in self.nodes]
        return self.send_and_receive(queries, timeout=120)

    def settle(self):
        """Let hung clients go, and wait until all answer again, with nothing held."""
        self.gate.unlink(missing_ok=True)
        wait_until(lambda: all(reply.has_content() for reply in self.ask(forget=ConfigRecord())))
        self.gate.touch()
        self.visible, self.exchanges = None, []

    def air(self, inner=None, **settings):
        address = self.emulator and self.emulator.address
        settings = {"code": FINE, "snr_db": np.inf, "emulator": address, **settings}
        return AirCompStrategy(inner or fedavg(), **settings)

    def config(self, script=None, **more):
        return ConfigRecord({"script": json.dumps(script or {}), "gate": str(self.gate), **more})

    def train(self, strategy, model=None, rounds=1, script=None, **options):
        """The result, and the model before the first round and after each."""
        models = []

        def note(number, arrays):
            models.append(numpy_of(arrays))
            if after_round := options.get("after_round"):
                after_round(number)

        config = self.config(script, **options.get("config", {}))
        model = model or plain_model()
        return strategy.start(self, model, rounds, train_config=config, evaluate_fn=note), models
