"""The default experiment of 10 clients, on all cores; medians of 3 rounds."""

import os
from unittest import mock

from benchmarks.experiments import seconds_a_round
from benchmarks.timing import report
from flower_aircomp.plugin.server.nodes.exchange import COLD_VARIABLE


def main() -> None:
    """Time stock Flower's deployment runtime, ours with warm clients, and the local runtime."""
    with mock.patch.dict(os.environ, {COLD_VARIABLE: "1"}):
        stock = seconds_a_round("superlink", 3, "code=none")
    local, warm = seconds_a_round("local", 3), seconds_a_round("superlink", 3)
    detail = f"{stock:.1f} s against {local:.2f} s"
    report("stock FedAvg on a SuperLink / our local round", stock / local, ">= 100", detail)
    detail = f"{warm:.1f} s against {stock:.1f} s"
    report("our two steps / stock FedAvg, both on a SuperLink", warm / stock, "<= 0.4", detail)
