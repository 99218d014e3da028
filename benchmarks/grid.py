"""A comparison of 12 default runs, report included, beside a one-loop script; medians of 3."""

import subprocess
import sys
import tempfile

from benchmarks.timing import medians, report


def main() -> None:
    """Time both, each from the start of its process."""

    def python(*arguments: str) -> None:
        subprocess.run([sys.executable, "-m", *arguments], check=True, capture_output=True)

    def compare() -> None:
        with tempfile.TemporaryDirectory() as out:
            grid = ("--set", "code=analog", "--vary", "snr-db=0..22:2")
            python("flower_aircomp", "compare", *grid, "--out", out)

    ours, script = medians(compare, lambda: python("benchmarks.script"), repeats=3)
    report("a comparison / a script", ours / script, "<= 1", f"{ours:.1f} s against {script:.1f} s")
