"""A NumPy client whose updates a test can predict, and whose faults a test can order.

The train config holds `script`: JSON that maps "client" or "client@round" to a fault.
"""

import contextlib
import json
import os
import signal
import sys
import time
import zlib
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.clientapp.mod import fixedclipping_mod

from flower_aircomp import aircomp_mod
from flower_aircomp.codes import registry
from flower_aircomp.emulator import wire
from flower_aircomp.plugin import messages
from flower_aircomp.plugin.client.pending import Pending
from flower_aircomp.plugin.client.storage import Storage
from flower_aircomp.uplink import layout
from flower_aircomp.uplink.transmitter import sending

now = {"fault": "", "config": {}}


def weight_of(partition):
    return (3, 10, 1, 40)[partition % 4] + partition // 4


def change(partition, server_round, name, array):
    """What a client adds to a tensor. Those named `frozen` and `flag` stay as they are."""
    rng = np.random.default_rng([partition, server_round, zlib.crc32(name.encode())])
    if name in ("frozen", "flag"):
        return np.zeros_like(array)
    if array.dtype.kind == "i":
        return rng.integers(1, 9, array.shape)
    return rng.uniform(-1, 1, array.shape)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def hang():
    """Until the test lets go."""
    while Path(now["config"]["gate"]).exists():
        time.sleep(0.02)


def break_stream(action):
    scale, calls = sending.clip_and_scale, iter(range(10**9))

    def scale_or_break(*arguments):
        if next(calls) == 5:
            time.sleep(0.05)  # so that the earlier chunks arrive
            action()
        return scale(*arguments)

    return mock.patch.object(sending, "clip_and_scale", scale_or_break)


def saboteur(message, context, call_next):
    if message.metadata.message_type != "train":
        return call_next(message, context)
    first_step = "config" in message.content
    if first_step:
        config, me = dict(message.content["config"]), context.node_config["partition-id"]
        script = json.loads(config.get("script", "{}"))
        now.update(config=config, fault=script.get(f"{me}@{config['server-round']}", ""))
        now["fault"] = now["fault"] or script.get(str(me), "")
        time.sleep({"slow": 0.1, "late": 0.02}.get(now["fault"], 0))
    fault, patches = now["fault"], contextlib.ExitStack()
    if fault == "no-mod":
        return train(message, context)
    if fault == "other-version":
        patches.enter_context(mock.patch.object(messages, "VERSION", "0.0.1"))
    if fault == "lacks-code":
        patches.enter_context(mock.patch.object(registry.CODES, "built_in", {}))
        registry.CODES.forget()
    if fault in ("die-streaming", "hang-streaming", "small-frames"):
        patches.enter_context(mock.patch.object(layout, "FRAME_SAMPLES", 32))
        patches.enter_context(mock.patch.object(wire, "SMALL_PIECE_BYTES", 0))
    if fault in ("die-streaming", "hang-streaming"):
        patches.enter_context(break_stream(die if fault == "die-streaming" else hang))
    if not first_step:
        between_steps(fault, message, context, call_next)
    if first_step:
        now["state"] = dict(context.state)
    with patches:
        reply = call_next(message, context)
    record = str(dict(reply.content.get("aircomp", {}))) if reply.has_content() else ""
    if fault == "lose-save" and (not first_step or "clipped" in record):
        context.state.clear()
        context.state.update(now["state"])
    if fault == "lose-first-reply" and first_step:
        raise ConnectionError("The reply is lost, but the client has saved its update.")
    if fault == "lose-reply" and "clipped" in record:
        die()
    if fault == "hang-between" and not first_step:
        print(f"Too late: {record}", flush=True)
    return reply


def between_steps(fault, message, context, call_next):
    if fault == "die-between":
        die()
    elif fault == "hang-between":
        hang()
    elif fault == "slow":
        time.sleep(0.1)
    elif fault == "retry":
        call_next(message, context)
    elif fault == "lose-state":
        context.state.clear()
    elif fault == "stale":
        held = Pending.load(Storage(context))
        replace(held, round=held.round - 1).save(Storage(context))
    elif fault == "kill-emulator":
        now["fault"] = ""
        os.kill(now["config"]["emulator-pid"], signal.SIGKILL)


def clip_if_asked(message, context, call_next):
    asked = any("clipping_norm" in record for record in message.content.config_records.values())
    return fixedclipping_mod(message, context, call_next) if asked else call_next(message, context)


app = ClientApp(mods=[saboteur, aircomp_mod, clip_if_asked])


@app.train()
def train(message, context):
    fault, me = now["fault"], context.node_config["partition-id"]
    if fault != "no-mod":
        assert set(message.content) == {"arrays", "config"}
    {"die-training": die, "hang-training": hang}.get(fault, lambda: None)()
    if fault == "raise":
        raise RuntimeError("out of ideas")
    number, arrays = message.content["config"]["server-round"], {}
    size = {"still": 0, "tenfold": 10}.get(fault, 1)
    for name, array in message.content["arrays"].items():
        old = array.numpy()
        arrays[name] = np.asarray(old + size * change(me, number, name, old), old.dtype)
    if fault in ("nan", "inf"):
        arrays["w"][0] = float(fault)
    elif fault == "nan-bypassed":
        arrays["bn.running_var"][0] = np.nan
    elif fault == "other-names":
        arrays["extra"] = arrays.pop("w")
    elif fault == "other-shapes":
        arrays["w"] = arrays["w"][1:]
    elif fault == "fortran-reversed":
        arrays = {name: arrays[name].copy(order="F") for name in reversed(arrays)}
    metrics = {"num-examples": weight_of(me), "score": float(me), "pair": [1.0, float(me)]}
    if fault.startswith("weight="):
        metrics["num-examples"] = float(fault.removeprefix("weight="))
    elif fault == "no-weight":
        del metrics["num-examples"]
    record = ArrayRecord({name: Array(array) for name, array in arrays.items()})
    content = RecordDict({"arrays": record, "metrics": MetricRecord(metrics)})
    return Message(content, reply_to=message)


@app.evaluate()
def evaluate(message, context):
    me = context.node_config["partition-id"]
    metrics = {"num-examples": weight_of(me), "eval_acc": me / 10, "records": len(message.content)}
    if now["fault"] == "weight=0":
        metrics |= {"num-examples": 0, "eval_acc": float("nan")}
    return Message(RecordDict({"metrics": MetricRecord(metrics)}), reply_to=message)


@app.query()
def query(message, context):
    if "reference" in message.content:
        request = messages.Request.model_validate_json(message.content["reference"]["request"])
        pending = Pending.load(Storage(context))
        tensors = layout.Layout.of({"w": np.zeros(64)}, "")
        held = pending.carry(request.transmitter.build(), request, tensors) if pending else None
        told = ConfigRecord({"values": [] if held is None else held.tolist()})
        return Message(RecordDict({"reference": told}), reply_to=message)
    if "forget" in message.content:
        context.state.clear()
    about = {
        "pid": os.getpid(),
        "torch": "torch" in sys.modules,
        "token": os.environ.get("AIRCOMP_TOKEN", ""),
        "draw": float(np.random.random()),  # noqa: NPY002
    }
    return Message(RecordDict({"about": ConfigRecord(about)}), reply_to=message)
