"""A local round of 10 clients that train a CNN on Fashion-MNIST, beside one with no channel."""

import contextlib
import io
import tempfile

from benchmarks.timing import report
from flower_aircomp import run


def _seconds(code: str) -> float:
    """The median round, without the first."""
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        study = run(
            out=out,
            code=code,
            dataset="/usr/share/datasets/fashion-mnist",
            model="cnn",
            local_steps=50,
            batch_size=32,
            num_server_rounds=6,
            evaluate_every=6,
            workers=2,
        )
        return float(study.rounds["seconds"][1:].median())


def main() -> None:
    """One run follows the other."""
    ours, plain = _seconds("balanced"), _seconds("none")
    report("a round / with no channel", ours / plain, "", f"{ours:.2f} s against {plain:.2f} s")
