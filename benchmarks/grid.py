"""12 default runs from the wheel, report included, beside a one-loop script; medians of 3."""

import functools
import os
import subprocess
import tempfile
from pathlib import Path

from benchmarks.timing import medians, report
from benchmarks.wheel import install_wheel
from flower_aircomp.base.processes.forking import START_METHOD_VARIABLE

_HERE = Path(__file__).parent
_GRID = ("--set", "code=analog", "--vary", "snr-db=0..22:2")
_OWN_MODEL = ("--set", f"model={_HERE / 'network.py'}:network")
_COMPARISONS = {
    "a user's network, inline": (("--runtime", "inline", *_OWN_MODEL), "<= 0.7"),
    "our mlp, inline": (("--runtime", "inline"), "<= 0.35"),
    "our mlp, local": ((), "<= 1.1"),
}
_RUNS_IN_ONE_PROCESS = """
import sys, time
start = time.perf_counter()
from flower_aircomp import run
for _ in range(2):
    run(runtime=sys.argv[1])
    print("seconds", time.perf_counter() - start)
    start = time.perf_counter()
"""


def _play(python: Path, *arguments: object, start_method: str = "fork") -> str:
    variables = os.environ | {START_METHOD_VARIABLE: start_method}
    with tempfile.TemporaryDirectory() as folder:
        command = [str(word) for word in (python, *arguments)]
        return subprocess.run(
            command, cwd=folder, env=variables, check=True, capture_output=True, text=True
        ).stdout


def main() -> None:
    """Time all, each from the start of its process."""
    with tempfile.TemporaryDirectory() as folder:
        play = functools.partial(_play, install_wheel(Path(folder)))
        compare = functools.partial(play, "-m", "flower_aircomp", "compare", *_GRID)
        works = [functools.partial(compare, *flags) for flags, _ in _COMPARISONS.values()]
        works.append(functools.partial(compare, start_method="spawn"))
        play_script = functools.partial(play, _HERE / "script.py")
        script, *ours, spawned = medians(play_script, *works, repeats=3)
        for (what, (_, target)), seconds in zip(_COMPARISONS.items(), ours, strict=True):
            detail = f"{seconds:.1f} s against {script:.1f} s"
            report(f"{what} / a script", seconds / script, target, detail)
        detail = f"{spawned:.1f} s against {ours[-1]:.1f} s"
        report("our mlp, local, spawned / forked", spawned / ours[-1], "<= 1.5", detail)
        for runtime in ("inline", "local"):
            lines = play("-c", _RUNS_IN_ONE_PROCESS, runtime).splitlines()
            first, second = (float(line.split()[1]) for line in lines if line.startswith("seconds"))
            detail = f"{second:.1f} s against {first:.1f} s, once"
            report(
                f"a second `run` in a process, {runtime} / the first", second / first, "", detail
            )
