"""Whether memory grows: over 5,000 rounds, and with the clients in a slot (Linux)."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
from flwr.serverapp.strategy import FedAvg

from benchmarks.idle import idle_clients, process_ids, resident, rounds_of
from benchmarks.intake import awgn_request
from flower_aircomp import AirCompStrategy
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.process import EmulatorProcess
from flower_aircomp.emulator.receiver import Receiver
from flower_aircomp.emulator.transmitter import transmit

SIGNAL = np.ones(4_000_000, np.int8)


def _crowd(emulator: EmulatorProcess, clients: int) -> None:
    """All clients upload at once."""
    request = awgn_request(SIGNAL.size, clients)

    def upload(grant: pb.Grant) -> None:
        transmit(emulator.target, grant.ticket, lambda: iter([(SIGNAL, 1 + 0j)]), 300)

    with contextlib.closing(Receiver(emulator.target, emulator.token, 10)) as receiver:
        slot = receiver.open(request)
        with ThreadPoolExecutor(clients) as pool:
            list(pool.map(upload, slot.grants.values()))
        slot.release()


def main() -> None:
    """Print the resident memory as it goes."""
    with EmulatorProcess() as emulator, idle_clients(2) as grid:
        emulator.wait_until_ready()
        pids = process_ids(grid)
        with (
            mock.patch.dict(os.environ, emulator.environment),
            contextlib.closing(AirCompStrategy(FedAvg())) as strategy,
        ):
            play = rounds_of(strategy, grid, 10_000)
            for number in range(1, 5001):
                play()
                if number in (500, 5000):
                    sizes = [f"{name} {resident(pid) / 1e6:.1f}" for name, pid in pids.items()]
                    print(f"  MB after {number:>4} rounds: {', '.join(sizes)}", flush=True)
        for clients in (20, 400):
            _crowd(emulator, clients)
            peak = resident(pids["emulator"], "VmHWM") / 1e6
            print(f"  the emulator's peak with {clients:>3} clients of 4 MB each: {peak:.0f} MB")
