"""Seeded random faults over a mix of stages. `make faults` runs 10,000 rounds of them."""

import os

import numpy as np

from flower_aircomp.channels.slot import SlotSum
from flower_aircomp.compression import Window
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.receiver.mean import Mean
from flower_aircomp.uplink.receiver.slot import Uplink
from flower_aircomp.uplink.scaling.scale import Ranges, Scale
from flower_aircomp.uplink.sender.sending import Sending
from flower_aircomp.uplink.sender.update import Wanted, measure_update
from tests.apps.scripted.scripted_client import change, weight_of
from tests.federation import record

ROUNDS, A_RUN = int(os.environ.get("AIRCOMP_FAULT_ROUNDS", "80")), 20
UNINVITED, UNHEARD = ("die-training", "raise"), ("die-between", "lose-state")
FAULTS = (*UNINVITED, *UNHEARD, "lose-reply", "retry", "late")
FORGETTING = ("die-training", "die-between", "lose-state", "lose-reply")
RADIOS = [
    ("balanced", "awgn", "inversion"),
    ("nested", "rician", "inversion"),
    ("ldpc:residual=true", "rayleigh:antennas=2", "weakest"),
    ("trellis", "multipath:subcarriers=4", "inversion:threshold=0.4"),
    ("analog", "rayleigh:subcarriers=3", "inversion:truncate=subcarrier"),
    ("analog", "rayleigh", "optimal"),
    ("qam", "rayleigh:antennas=32", "blind"),
    ("onoff", "rayleigh", "none"),
]


def replay(settings, number, model, faults, carries):
    """The model after a round with no processes and no faults, but the same clients in it."""
    stages, layout, measured = settings.stages, Layout.of(model, ""), {}
    for client in (client for client in range(4) if faults[client] not in UNINVITED):
        trained = {"w": model["w"] + change(client, number, "w", model["w"])}
        own = stages.code, stages.compression, Window(0, stages.seed, number)
        measured[client] = measure_update(
            layout, trained, model, *own, carries[client], Wanted(True)
        )
    uplink = Uplink(
        stages, number, layout.starts, {client: float(weight_of(client)) for client in measured}
    )
    sizes = {client: measured[client].sizes for client in uplink.selected}
    scale = Scale(Ranges.of(list(sizes.values()), list(map(weight_of, sizes))).levels)
    air, heard = SlotSum(uplink.spec), [c for c in uplink.selected if faults[c] not in UNHEARD]
    for client in heard:
        Sending(stages.code, measured[client].update, uplink.plan(client, scale)).into(air)
    for client, own in measured.items():
        carries[client] = own.held_back
        if settings.error_feedback and client not in heard:
            lost = own.taken if own.taken is not None else np.frombuffer(own.update.chunks[0], "f4")
            carries[client] = lost if own.held_back is None else lost + own.held_back
    for client in range(4):
        # A silent client gets no second message, and so meets no fault in it.
        struck = faults[client] == "die-training" or client in uplink.selected
        carries[client] = None if struck and faults[client] in FORGETTING else carries[client]
    if heard:
        uplink.decode(air.read, heard, scale, (mean := Mean(layout, model)).take, sizes)
    return mean.tensors if heard else model


def test_every_round_equals_its_replay(federation):
    rng, struck, skipped = np.random.default_rng(0), 0, 0
    for seed in range(ROUNDS // A_RUN):
        strategy = federation.air(
            **dict(
                zip(
                    ("code", "channel", "transceiver"),
                    RADIOS[rng.integers(len(RADIOS))],
                    strict=True,
                )
            ),
            compression=["none", "rotate", "topk", "random:keep=0.5"][seed % 4],
            error_feedback=bool(rng.integers(2)),
            snr_db=20,
            seed=seed,
            max_skipped=A_RUN,
        )
        faults = np.where(rng.random((A_RUN, 4)) < 0.08, rng.choice(FAULTS, (A_RUN, 4)), "")
        script = {f"{c}@{n + 1}": str(fault) for (n, c), fault in np.ndenumerate(faults) if fault}
        result, models = federation.train(strategy, record(w=np.zeros(64)), A_RUN, script)
        carries = [None] * 4
        for number, own in enumerate(faults, 1):
            wanted = replay(strategy.aircomp.settings, number, models[number - 1], own, carries)
            assert np.array_equal(models[number]["w"], wanted["w"]), (seed, number)
        struck += len(script)
        skipped += sum(one["aircomp-skipped"] for one in result.train_metrics_clientapp.values())
        federation.settle()
    assert struck
    print(f"{ROUNDS} rounds, {struck} faults, {skipped} skipped")
