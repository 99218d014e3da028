"""A comparison of 12 default runs, report included, beside a one-loop script; medians of 3."""

import subprocess
import sys
import tempfile

from benchmarks.timing import medians, report


def main() -> None:
    """Time all, each from the start of its process."""

    def python(*arguments: str) -> None:
        subprocess.run([sys.executable, "-m", *arguments], check=True, capture_output=True)

    def compare(runtime: str) -> None:
        with tempfile.TemporaryDirectory() as out:
            grid = ("--set", "code=analog", "--vary", "snr-db=0..22:2", "--runtime", runtime)
            python("flower_aircomp", "compare", *grid, "--out", out)

    works = (
        lambda: compare("inline"),
        lambda: compare("local"),
        lambda: python("benchmarks.script"),
    )
    inline, local, script = medians(*works, repeats=3)
    report("inline / a script", inline / script, "<= 0.5", f"{inline:.1f} s against {script:.1f} s")
    report("local / a script", local / script, "<= 1.4", f"{local:.1f} s")
