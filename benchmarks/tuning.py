"""A tuned comparison, beside a plain one of as many runs. Both are inline, with their reports."""

import contextlib
import io
import tempfile
from typing import Any

from benchmarks.timing import medians, report
from flower_aircomp import compare

_SETTINGS: dict[str, Any] = {"runtime": "inline", "channel": "rayleigh", "scheme": "cotaf"}
_SNRS_DB = [-20, -10, 0]
_SEEDS = 3
_TRIALS = 12


def _compare(seeds: int, **more: Any) -> None:
    vary: dict[str, Any] = {"snr-db": _SNRS_DB, "seed": range(seeds)}
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        compare(vary, out=out, **_SETTINGS, **more)


def main() -> None:
    """The plain runs have the validation part held out too, so that they train as much."""
    rates = {"learning-rate": [0.01, 0.03, 0.1, 0.3, 1]}
    tuned, plain = medians(
        lambda: _compare(_SEEDS, tune=rates, trials=_TRIALS),
        lambda: _compare(_SEEDS + _TRIALS, evaluate_on="validation"),
        repeats=3,
    )
    detail = f"{tuned:.1f} s against {plain:.1f} s"
    report("36 trials and 9 runs / 45 runs", tuned / plain, "<= 1.1", detail)
