"""The report's figures of each client."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from flower_aircomp.base.text import plotting
from flower_aircomp.channels.cell import PathLoss
from flower_aircomp.results.group import SeedGroup
from flower_aircomp.results.report.canvas import Canvas, Drawn, Painter, Style

_MOST_POINTS = 200
_MOST_CELLS = 6


def draw_by_client(canvas: Canvas) -> Iterator[Drawn]:
    """Draw each client's participation, energy and place, if the runs have stored them."""
    tables = [run.client_totals for group in canvas.groups for run in group.counted]
    if not any(table["client"].size for table in tables):
        return
    order = "The clients of each run are sorted by it, since a seed may change their places."
    if any((table["heard"] < table["rounds"]).any() for table in tables):
        figure = canvas.draw(_sorted("heard"), "rounds heard", "clients, in order", ylim=(0, None))
        caption = f"The number of rounds in which each client transmitted. {order}"
        yield Drawn("heard-by-client", "Participation by client", caption, figure)
    if canvas.has("aircomp-energy"):
        figure = canvas.draw(
            _sorted("energy"), "aircomp-energy", "clients, in order", ylim=(0, None)
        )
        caption = f"The transmit energy that each client spent over the whole run. {order}"
        yield Drawn("energy-by-client", "Energy by client", caption, figure)
    yield from _cells(canvas)


def _cells(canvas: Canvas) -> Iterator[Drawn]:
    runs = [(group, group.counted[0]) for group in canvas.groups]
    placed = [
        (group, run, run.cell)
        for group, run in runs
        if isinstance(run.cell, PathLoss) and run.client_totals["client"].size
    ]
    shown = placed[:_MOST_CELLS]
    if not shown:
        return
    figure, panels = plotting.panels(len(shown), 3, (3.5, 2.8))
    for axes, (group, run, cell) in zip(panels, shown, strict=True):
        table = run.client_totals
        name = group.name("", canvas.labels)
        places = [cell.place(run.air.get("seed", 0), int(key)) for key in table["client"]]
        points = np.array([place.distance_m * np.exp(1j * place.angle) for place in places])
        edge = cell.span_m[1] * np.exp(2j * np.pi * np.linspace(0, 1, 200))
        axes.plot(edge.real, edge.imag, **plotting.reference_style())
        axes.plot(0, 0, "^", color=plotting.INK)
        size = np.clip(4000 / len(places), 2, 30)
        shares = table["heard"] / len(run.rows)
        dots = axes.scatter(points.real, points.imag, size, shares, vmin=0, vmax=1, zorder=4)
        axes.set(title=plotting.literal(name.replace(", ", "\n")), xlabel="m", aspect="equal")
        figure.rows += [
            {"panel": name, "client": int(key), "x": point.real, "y": point.imag, "heard": share}
            for key, point, share in zip(table["client"], points, shares, strict=True)
        ]
    figure.colorbar(dots, ax=panels, label="share of the rounds heard", shrink=0.8)
    caption = (
        "Where the server and the clients stand, for the first seed of each setting. A client's "
        "distance sets its path loss, and its direction has no effect."
    )
    if len(shown) < len(placed):
        caption += f" The first {len(shown)} of {len(placed)} settings are shown."
    yield Drawn("cell", "The cell", caption, figure)


def _sorted(column: str) -> Painter:
    def paint(axes: Axes, group: SeedGroup, style: Style) -> None:
        seeds = defaultdict(list)
        for run in group.counted:
            values = np.sort(run.client_totals[column])
            for place in np.linspace(0, values.size - 1, min(values.size, _MOST_POINTS), dtype=int):
                seeds[int(place) + 1].append(values[place])
        plotting.band(axes, sorted(seeds), [seeds[place] for place in sorted(seeds)], style)

    return paint
