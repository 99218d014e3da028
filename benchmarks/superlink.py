"""The default experiment of 10 clients, on all cores; medians of 5 rounds."""

from benchmarks.experiments import seconds_a_round
from benchmarks.timing import report


def main() -> None:
    """Time Flower's deployment runtime with and without the channel, and the local runtime."""
    stock = seconds_a_round("superlink", 5, "code=none")
    local = seconds_a_round("local", 5)
    detail = f"{stock:.1f} s against {local:.2f} s"
    report("stock FedAvg on a SuperLink / our local round", stock / local, ">= 100", detail)
    one_step = seconds_a_round("superlink", 5, "bound=previous")
    detail = f"{one_step:.1f} s against {stock:.1f} s"
    report("bound=previous / stock FedAvg, both on a SuperLink", one_step / stock, "<= 1.2", detail)
