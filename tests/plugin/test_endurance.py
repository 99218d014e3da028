"""Seeded random faults over a mix of stages. `make faults` runs 10,000 rounds of them."""

import os

import numpy as np

from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.local import LocalClients, Memory, MemorySlot
from flower_aircomp.uplink.round import play_round
from flower_aircomp.uplink.state import State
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


class Deaf(Memory):
    """A medium in which the signals of some clients never arrive."""

    def __init__(self, unheard):
        self.unheard = unheard

    def open(self, spec):
        unheard = self.unheard

        class Slot(MemorySlot):
            def add(self, client, transmission):
                if client not in unheard:
                    super().add(client, transmission)

        return Slot(spec)


def replay(settings, state, model, faults, carries):
    """A round with no processes and no faults, but the same clients in it."""
    number = state.round + 1
    clients = LocalClients(settings.sender, Layout.of(model, ""), model, number, carries)
    for client in (client for client in range(4) if faults[client] not in UNINVITED):
        trained = {"w": model["w"] + change(client, number, "w", model["w"])}
        clients.add(client, float(weight_of(client)), trained)
    medium = Deaf([client for client in range(4) if faults[client] in UNHEARD])
    state, result = play_round(settings, state, clients, medium)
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
