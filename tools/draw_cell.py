"""Measure and draw the figures of docs/cell.md, with their data as CSV.

Usage: python tools/draw_cell.py FOLDER
"""

import sys
from pathlib import Path

from flower_aircomp import compare, sweep
from flower_aircomp.base.text import plotting

ELEMENTS = (0, 8, 16, 32, 64, 128)


def draw_power(folder: Path) -> None:
    """Accuracy against the transmit power."""
    study = compare(config=Path(__file__).parents[1] / "examples/cell.toml", runtime="inline")
    labels = {spec: spec for spec in study.summary["transceiver"]}
    figure = study.plot("cell.power-dbm", by="transceiver", labels=labels)
    figure.savefig(folder / "cell-power.png")


def draw_surface(folder: Path) -> None:
    """The MSE against the surface's size."""
    figure, (axes,) = plotting.panels(1, 1, plotting.COLUMN)
    for index, phases in enumerate(("best", "fixed")):
        rows = sweep(
            "analog",
            clients=10,
            snr_db=0,
            channel="rayleigh:antennas=4",
            transceiver=f"weakest:phases={phases}",
            draws=100,
            vary={"channel.surface": ELEMENTS},
        )
        style = plotting.line_style(index, index) | {"label": f"phases={phases}"}
        plotting.band(axes, ELEMENTS, rows[["total_mse"]].to_numpy(), style)
    axes.set(xlabel="elements of the surface", ylabel="MSE of the mean", ylim=(0, None))
    plotting.legend_below(figure)
    figure.savefig(folder / "cell-surface.png")


if __name__ == "__main__":
    with plotting.styled():
        draw_power(Path(sys.argv[1]))
        draw_surface(Path(sys.argv[1]))
