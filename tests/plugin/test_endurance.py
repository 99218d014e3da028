"""Seeded random faults over a mix of stages. `make faults` runs 10,000 rounds of them."""

import os

import numpy as np
from flwr.app import ConfigRecord, Message, RecordDict

from flower_aircomp.plugin.messages import Request, TransmitterSpec
from flower_aircomp.runtimes.packing import FIRST_NODE
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.local.clients import LocalClients
from flower_aircomp.uplink.local.medium import Memory, MemorySum
from flower_aircomp.uplink.parts import Uplink
from flower_aircomp.uplink.round import play_round
from flower_aircomp.uplink.state import State
from flower_aircomp.uplink.transmitter.announcement import Announcement
from tests.apps.scripted.scripted_client import change, weight_of
from tests.federation import numpy_of, record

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


class Deaf(Memory):
    """A medium in which the signals of some clients never arrive."""

    def __init__(self, unheard):
        self.unheard = unheard

    def open(self, spec):
        unheard = self.unheard

        class Slot(MemorySum):
            def add(self, client, transmission):
                if client not in unheard:
                    super().add(client, transmission)

        return Slot(spec)


def replay(settings, state, model, faults, carries):
    """A round with no processes and no faults, but the same clients in it."""
    number = state.round + 1
    uplink = Uplink(settings)
    clients = LocalClients(
        uplink.transmitter, Layout.of(model, ""), model, Announcement(number), carries
    )
    for client in (client for client in range(4) if faults[client] not in UNINVITED):
        trained = {"w": model["w"] + change(client, number, "w", model["w"])}
        clients.add(client, float(weight_of(client)), trained)
    medium = Deaf([client for client in range(4) if faults[client] in UNHEARD])
    state, result = play_round(uplink, state, clients, medium)
    # A silent client gets no second message, and so meets no fault in it.
    kept = {
        client: carry
        for client, carry in clients.carries.items()
        if faults[client] not in FORGETTING or client in result.silenced
    }
    return state, result.mean() or model, kept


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
        settings, state, carries = strategy.aircomp.settings, State(), {}
        for number, own in enumerate(faults, 1):
            state, wanted, carries = replay(settings, state, models[number - 1], own, carries)
            assert np.array_equal(models[number]["w"], wanted["w"]), (seed, number)
        struck += len(script)
        skipped += sum(one["aircomp-skipped"] for one in result.train_metrics_clientapp.values())
        federation.settle()
    assert struck
    print(f"{ROUNDS} rounds, {struck} faults, {skipped} skipped")


def test_under_difference_coding_the_servers_sum_is_that_of_the_clients_references(federation):
    """After every round, the clients are asked what they hold."""
    rng = np.random.default_rng(1)
    restarts = agreed = 0
    for seed in range(ROUNDS // A_RUN // 2):
        strategy = federation.air(
            code="balanced:base=3,digits=1,clip=1.2,rounding=nearest",
            compression=["rotate", "random:keep=0.5"][seed % 2],
            bound=["auto", "previous"][seed % 2],
            channel="rayleigh",
            snr_db=60,
            difference_coding=True,
            seed=seed,
            max_skipped=A_RUN,
        )
        kinds = (*FAULTS, "lose-save")
        faults = np.where(rng.random((A_RUN, 4)) < 0.08, rng.choice(kinds, (A_RUN, 4)), "")
        script = {f"{c}@{n + 1}": str(fault) for (n, c), fault in np.ndenumerate(faults) if fault}
        config = federation.config(script)
        arrays = record(w=np.zeros(64))
        out_of_step = set()
        for number in range(1, A_RUN + 1):
            messages = strategy.configure_train(number, arrays, config, federation)
            before = numpy_of(arrays)["w"]
            after, _ = strategy.aggregate_train(number, federation.send_and_receive(messages))
            arrays = after or arrays
            references = strategy.aircomp.state.references
            if any(faults[number - 1, client] not in UNINVITED for client in out_of_step):
                assert not references.marks, (seed, number)
                restarts += 1
            held = references_held(federation, strategy.aircomp, references.marks)
            out_of_step = references.marks.keys() - held.keys()
            if after and references.marks and not out_of_step:
                np.testing.assert_allclose(references.total, sum(held.values()), 0, 1e-11)
                mean = references.total / sum(map(weight_of, held))
                np.testing.assert_allclose(numpy_of(after)["w"] - before, mean, 0, 1e-12)
                agreed += 1
        strategy.close()
        federation.settle()
    assert agreed > restarts > 0
    print(f"{agreed} rounds agreed, and {restarts} began again")


def references_held(federation, coordinator, marks):
    """By client, the reference that it would use in the next round, if it has the one asked for."""
    messages = []
    for client, mark in marks.items():
        request = Request(
            run=coordinator._run,
            round=coordinator.state.round + 1,
            transmitter=TransmitterSpec.of(coordinator.uplink.transmitter),
            **dict.fromkeys(("arrays_key", "weight_key", "bypass"), ""),
            subtract=True,
            gradient_ratio=0,
            names=["w"],
            spared=[],
            hold_seconds=0,
            reference=mark,
        )
        content = RecordDict({"reference": ConfigRecord({"request": request.model_dump_json()})})
        messages.append(Message(content, FIRST_NODE + client, "query"))
    replies = federation.send_and_receive(messages)
    told = {one.metadata.src_node_id - FIRST_NODE: one.content["reference"] for one in replies}
    return {client: np.array(one["values"]) for client, one in told.items() if one["values"]}
