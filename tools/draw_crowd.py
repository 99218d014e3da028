"""The error rate against 1 to 100,000 clients, through `AirComp`.

Usage: python tools/draw_crowd.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np

from flower_aircomp import AirComp
from flower_aircomp.base.text import plotting

CROWDS = [10**power for power in range(6)]
VALUES = 1000
ROUNDS = 3


def error_rates(code: str, updates: np.ndarray) -> list[float]:
    """Of some rounds at 20 dB."""
    air = AirComp(code=code, snr_db=20, diagnostics=True, seed=0)
    return [air.aggregate(updates).metrics["aircomp-error-rate"] for _ in range(ROUNDS)]


def main() -> None:
    """Draw the figure, and print its points."""
    updates = np.random.default_rng(0).standard_normal((CROWDS[-1], VALUES), np.float32)
    with plotting.styled():
        figure, (axes,) = plotting.panels(1, 1, plotting.COLUMN)
        for index, code in enumerate(("balanced", "nested", "ldpc")):
            rates = [error_rates(code, updates[:clients]) for clients in CROWDS]
            print(code, np.mean(rates, axis=1).round(4).tolist(), flush=True)
            plotting.band(axes, CROWDS, rates, plotting.line_style(index, index) | {"label": code})
        axes.set(xscale="log", xlabel="clients", ylabel="error rate")
        plotting.legend_below(figure)
    figure.savefig(Path(sys.argv[1], "crowd.png"))


if __name__ == "__main__":
    main()
