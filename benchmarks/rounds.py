"""A whole round of 10 clients and 11M parameters, with no training, on all cores; medians of 7."""

import contextlib
from collections import Counter
from collections.abc import Callable
from typing import Any

import psutil
from flwr.serverapp.strategy import FedAvg

from benchmarks.idle import idle_clients, is_emulator, rounds_of
from benchmarks.timing import medians, report
from flower_aircomp import AirCompStrategy


def _processor_seconds(play: Callable[[], None], rounds: int = 5) -> str:
    def so_far() -> Counter[str]:
        totals: Counter[str] = Counter()
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            role = "server" if process == psutil.Process() else "clients"
            if is_emulator(process):
                role = "emulator"
            totals[role] += round(1000 * sum(process.cpu_times()[:2]))
        return totals

    before = so_far()
    for _ in range(rounds):
        play()
    return ", ".join(f"{role} {ms / rounds / 1000:.2f}" for role, ms in (so_far() - before).items())


def _against_stock(what: str, target: str, **settings: Any) -> None:
    """Each has clients of its own. The replies are random, and not gradients."""
    with (
        idle_clients(10) as grid,
        idle_clients(10) as stock_grid,
        contextlib.closing(AirCompStrategy(FedAvg(), reply="model", **settings)) as air,
    ):
        plays = rounds_of(air, grid, 11_000_000), rounds_of(FedAvg(), stock_grid, 11_000_000)
        ours, stock = medians(*plays)
        spent = [_processor_seconds(play) for play in plays]
    report(f"{what} / stock FedAvg", ours / stock, target, f"{ours:.2f} s against {stock:.2f} s")
    print(f"  processor seconds a round: ours {spent[0]}; stock {spent[1]}")


def _against_defaults(what: str, target: str, **settings: Any) -> None:
    with (
        idle_clients(10) as grid,
        idle_clients(10) as plain_grid,
        contextlib.closing(AirCompStrategy(FedAvg(), reply="model", **settings)) as changed,
        contextlib.closing(AirCompStrategy(FedAvg(), reply="model")) as plain,
    ):
        ours, usual = medians(
            rounds_of(changed, grid, 11_000_000), rounds_of(plain, plain_grid, 11_000_000)
        )
    report(f"{what} / the defaults", ours / usual, target, f"{ours:.2f} s against {usual:.2f} s")


def main() -> None:
    """Time the plugin's defaults, one step, a compression, a large radio and diagnostics."""
    _against_stock("a round", "<= 1")
    _against_stock("with bound=previous", "<= 1.2", bound="previous")
    _against_stock("with random:keep=0.03", "<= 1", compression="random:keep=0.03")
    radio: Any = {"channel": "rayleigh:subcarriers=1024,antennas=8", "transceiver": "weakest"}
    _against_defaults("1,024 subcarriers and 8 antennas", "<= 2", **radio)
    _against_defaults("with diagnostics", "<= 1.5", diagnostics=True)
