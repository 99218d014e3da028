"""Flower's own simulation loop, with a backend of ours in Ray's place. Prints what it saw as JSON.

Each message goes to the next of three processes, with its context, as with Ray's actors.
"""

import itertools
import json
import multiprocessing
import os
import pickle
import sys
import types
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from flwr.app import ConfigRecord
from flwr.server.superlink.fleet.vce.backend import Backend
from flwr.serverapp import ServerApp
from flwr.simulation import run_simulation

from flower_aircomp import AirCompStrategy
from flower_aircomp.runtimes import packing
from tests.apps.assorted.assorted_client import app as client
from tests.federation import FINE, fedavg, record

seen = {"processes": {}}


def work(packed, pickled):
    context = pickle.loads(pickled)
    packing.become(context.node_id)
    reply = client(packing.unpack(packed), context)
    return packing.pack(reply, ""), pickle.dumps(context), os.getpid()


class Rotating(Backend):
    num_workers = 1

    def build(self, app_fn):
        spawning = multiprocessing.get_context("spawn")
        self.pools, self.turns = [ProcessPoolExecutor(1, spawning) for _ in range(3)], {}

    def is_worker_idle(self):
        return True

    def terminate(self):
        for pool in self.pools:
            pool.shutdown()

    def process_message(self, message, context):
        pool = next(self.turns.setdefault(context.node_id, itertools.cycle(self.pools)))
        packed = packing.pack(message, message.metadata.message_id)
        reply, pickled, pid = pool.submit(work, packed, pickle.dumps(context)).result()
        seen["processes"].setdefault(context.node_config["partition-id"], []).append(pid)
        reply = packing.unpack(reply)
        reply.metadata.__dict__["_message_id"] = reply.object_id
        return reply, pickle.loads(pickled)


server = ServerApp()


@server.main()
def main(grid, context):
    inner = fedavg(min_train_nodes=3, min_available_nodes=3)
    strategy = AirCompStrategy(inner, code=FINE, snr_db=np.inf, error_feedback=True)
    result = strategy.start(
        grid, record(w=np.ones(3)), 2, train_config=ConfigRecord({"kind": "add"})
    )
    seen["w"] = result.arrays["w"].numpy().tolist()


if __name__ == "__main__":
    name = "flwr.server.superlink.fleet.vce.backend.raybackend"
    sys.modules[name] = types.SimpleNamespace(RayBackend=Rotating)
    sys.modules["ray"] = None  # so that nothing can start it
    run_simulation(server, client, 3, backend_name="other")
    print(json.dumps(seen))
