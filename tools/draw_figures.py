"""Measure and draw the docs' figures of the codes and of fading, with their data as CSV.

Usage: python tools/draw_figures.py FOLDER
"""

import math
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from flower_aircomp import compare, sweep
from flower_aircomp.analysis.simulation import Point
from flower_aircomp.analysis.sweep import measure
from flower_aircomp.base.text import plotting
from flower_aircomp.base.text.tables import to_csv

# For four clients, each of these takes four channel uses a value; onebit cannot use more than one.
CLIENTS = 4
EQUAL_BANDWIDTH = (
    "balanced:base=3,digits=4",
    "nested:shaping=d4",
    "trellis",
    "ldpc:residual=true,rate=2/3",
    "orthogonal:digits=1",
    "onebit:step=0.2",
    "analog:repeat=4",
    "analog:repeat=4,power=average",
)
TRELLISES = (
    "balanced",
    "balanced:base=3,digits=3",
    "trellis:rate=2/3",
    "trellis",
    "trellis:memory=3",
    "ldpc:rate=2/3",
    "ldpc",
)
IMPAIRMENTS = ("", ":phase-error-deg=1", ":csi-error=0.0001", ":csi-error=0.001")

Row = dict[str, Any]
Task = tuple[str, str, int, float, int]


def _measure(task: Task) -> Row:
    code, channel, clients, snr_db, values = task
    point = Point.of(code, channel, clients, snr_db)
    row = measure(point, values, 2000 if channel == "awgn" else None)
    return {"channel": channel, **asdict(row)}


def _run(tasks: Sequence[Task], file: Path) -> list[Row]:
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(_measure, tasks))
    rounded = [
        {k: float(f"{v:.5g}") if isinstance(v, float) else v for k, v in r.items()} for r in rows
    ]
    file.write_text(to_csv(rounded))
    return rows


def _curves(axes: Axes, rows: Sequence[Row], by: str, x: str, y: str, **labels: Any) -> None:
    for index, name in enumerate(dict.fromkeys(row[by] for row in rows)):
        own = [row for row in rows if row[by] == name and row[y]]
        if own:
            places, style = [row[x] for row in own], plotting.line_style(index, index)
            axes.plot(places, [row[y] for row in own], label=name, **style)
            if y == "error_rate":
                low, high = ([row[end] for row in own] for end in ("ci_low", "ci_high"))
                axes.vlines(places, low, high, color=style["color"], linewidth=0.8)
    axes.set(yscale="log", **labels)


def draw_codes(folder: Path) -> None:
    """All codes at equal bandwidth."""
    tasks = [
        (code, "awgn", CLIENTS, snr, 10**6) for code in EQUAL_BANDWIDTH for snr in range(4, 33)
    ]
    rows = _run(tasks, folder / "codes.csv")
    figure, (rates, squares) = plotting.panels(2, 2, (5, 3.8))
    _curves(
        rates,
        rows,
        "code",
        "snr_db",
        "error_rate",
        xlabel="SNR (dB)",
        ylabel="error rate",
        ylim=(1e-6, 1.5),
    )
    _curves(
        squares,
        rows,
        "code",
        "snr_db",
        "total_mse",
        xlabel="SNR (dB)",
        ylabel="MSE of the mean update",
    )
    plotting.legend_below(figure)
    figure.savefig(folder / "codes.png")


def draw_trellis(folder: Path) -> None:
    """The trellis code against the paper's, and for many clients."""
    snrs = [half / 2 for half in range(22, 53)]
    tasks = [
        (code, "awgn", 1, snr, 4 * 10**6)
        for code in TRELLISES
        for snr in snrs
        if snr < 20 or "balanced" in code
    ]
    tasks += [
        ("trellis", "awgn", clients, snr, 4 * 10**6)
        for clients in (10, 200)
        for snr in (13, 14, 15, 15.5)
    ]
    rows = _run(tasks, folder / "trellis.csv")
    figure, (axes,) = plotting.panels(1, 1, (7, 3.8))
    alone = [row for row in rows if row["clients"] == 1]
    for row in alone:
        row["name"] = f"{row['code']} ({math.floor(row['uses_per_value'])} uses)"
    _curves(
        axes,
        alone,
        "name",
        "snr_db",
        "error_rate",
        xlabel="SNR (dB)",
        ylabel="error rate",
        ylim=(2e-7, 1),
    )
    for clients, marker in ((10, "s"), (200, "x")):
        own = [row for row in rows if row["clients"] == clients and row["errors"]]
        points = [[row[key] for row in own] for key in ("snr_db", "error_rate")]
        axes.plot(
            *points, marker, color=plotting.INK, mfc="none", ms=7, label=f"trellis, K = {clients}"
        )
    plotting.legend_below(figure)
    figure.savefig(folder / "trellis.png")


def draw_fading(folder: Path) -> None:
    """The balanced code under imperfect knowledge, at an effective SNR of 25 dB."""
    tasks = [
        ("balanced", f"rayleigh{impairment}", clients, 35, 10**6)
        for impairment in IMPAIRMENTS
        for clients in (1, 2, 5, 10, 20, 50, 100, 200, 500)
    ]
    rows = _run(tasks, folder / "fading.csv")
    figure, (axes,) = plotting.panels(1, 1, (7, 3.8))
    _curves(
        axes,
        rows,
        "channel",
        "clients",
        "error_rate",
        xlabel="clients K",
        xscale="log",
        ylabel="error rate",
    )
    axes.axhline(rows[0]["theory"], color=plotting.INK, ls=":", lw=1, label="Theorem 1 at 25 dB")
    plotting.legend_below(figure)
    figure.savefig(folder / "fading.png")


def draw_radios(folder: Path) -> None:
    """The transceivers by their error, and by what antennas do for learning."""
    figure, (errors, learning) = plotting.panels(2, 2, plotting.COLUMN)
    errors.set(title="error", xlabel="SNR (dB)", ylabel="MSE of the mean", yscale="log")
    learning.set(title="learning", xlabel="antennas", ylabel="accuracy", xscale="log")
    snrs, counts = range(-10, 41, 5), (1, 2, 4, 8, 16, 32, 64)
    names = ("inversion", "weakest", "optimal", "blind", "inversion:truncate=subcarrier")
    styles = {name: plotting.line_style(i, i) | {"label": name} for i, name in enumerate(names)}
    for name in names:
        channel = f"rayleigh:subcarriers=16,antennas={64 if name == 'blind' else 1}"
        rows = sweep(
            "analog", clients=10, snr_db=snrs, values=2e4, channel=channel, transceiver=name
        )
        plotting.band(errors, snrs, rows[["total_mse"]].to_numpy(), styles[name])
    grid: Any = {"transceiver": names[:4], "channel.antennas": counts, "seed": range(3)}
    runs = compare(
        grid, code="analog", channel="rayleigh", snr_db=-20, num_server_rounds=10, workers=1
    ).runs
    for name, own in runs.groupby("transceiver", sort=False):
        seeds = [some["accuracy"] for _, some in own.groupby("channel.antennas")]
        plotting.band(learning, counts, seeds, styles[name])
    learning.set_xticks(counts, map(str, counts))
    learning.minorticks_off()
    plotting.legend_below(figure, 5)
    figure.savefig(folder / "radios.png")


if __name__ == "__main__":
    with plotting.styled():
        for draw in (draw_codes, draw_trellis, draw_fading, draw_radios):
            draw(Path(sys.argv[1]))
