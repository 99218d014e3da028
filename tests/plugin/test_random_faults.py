"""Seeded random faults among 20 clients."""

import numpy as np
import psutil
import pytest

from tests.federation import Federation, assert_close, mean_step
from tests.support import assert_all_end

CLIENTS = 20
ROUNDS = 12
UNHEARD = ["die-training", "die-between", "die-streaming", "lose-state", "nan", "weight=0"]
HEARD = ["lose-reply", "retry"]


@pytest.mark.slow
def test_every_round_is_the_mean_of_those_heard(tmp_path, emulator):
    rng = np.random.default_rng(0)
    script = {
        f"{client}@{number}": str(rng.choice(UNHEARD + HEARD))
        for number in range(1, ROUNDS + 1)
        for client in range(CLIENTS)
        if rng.random() < 0.15
    }
    others = set(psutil.Process().children(recursive=True))
    with Federation(CLIENTS, tmp_path, emulator) as federation:
        result, models = federation.train(federation.air(), rounds=ROUNDS, script=script)
        started = set(psutil.Process().children(recursive=True)) - others
    for number in range(1, ROUNDS + 1):
        heard = [c for c in range(CLIENTS) if script.get(f"{c}@{number}") not in UNHEARD]
        assert result.train_metrics_clientapp[number]["aircomp-heard"] == len(heard)
        assert_close(models[number], mean_step(models[number - 1], number, heard))
    assert_all_end(started)
    assert emulator.receiver.status().open_slots == 0
    kills = sum(fault.startswith(("die", "lose-reply")) for fault in script.values())
    print(f"{ROUNDS} rounds, {len(script)} faults, of which {kills} were kills")
