"""Fresh processes; medians of 7."""

import functools
import subprocess
import sys

from benchmarks.timing import medians, report


def main() -> None:
    """Time the command line, and what the mod adds to Flower's import."""
    flower = "import flwr.clientapp"
    plugin = "import flower_aircomp.plugin.client.steps; from flower_aircomp.uplink import warmup"
    commands = (
        ["-m", "flower_aircomp", "--help"],
        ["-c", flower],
        ["-c", f"{flower}; from flower_aircomp import aircomp_mod"],
        [
            "-c",
            f"{flower}; {plugin}; warmup.warm_client('balanced', 1)",
        ],
    )
    run = functools.partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    usage, bare, mod, ready = medians(
        *(functools.partial(run, [sys.executable, *c]) for c in commands)
    )
    report("seconds for aircomp --help", usage, "<= 0.5", "")
    detail = f"Flower takes {bare:.2f} s; the first update adds {ready - mod:.2f} s"
    report("seconds that importing the mod adds", mod - bare, "<= 0.5", detail)
