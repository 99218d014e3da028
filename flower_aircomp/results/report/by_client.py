"""The report's figures of each client."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from flower_aircomp.base import plotting
from flower_aircomp.results.group import Group
from flower_aircomp.results.report.canvas import Canvas, Drawn, Painter, Style

_MOST_POINTS = 200


def draw_by_client(canvas: Canvas) -> Iterator[Drawn]:
    """Participation and energy, if the runs have stored them."""
    tables = [run.client_totals for group in canvas.groups for run in group.counted]
    if not any(table["client"].size for table in tables):
        return
    order = "Each run's clients are in rising order of it, since a seed may change their places."
    if any((table["heard"] < table["rounds"]).any() for table in tables):
        figure = canvas.draw(_sorted("heard"), "rounds heard", "clients, in order", ylim=(0, None))
        yield Drawn("heard-by-client", "Participation by client", order, figure)
    figure = canvas.draw(_sorted("energy"), "aircomp-energy", "clients, in order", ylim=(0, None))
    yield Drawn("energy-by-client", "Energy by client", f"Over the whole run. {order}", figure)


def _sorted(column: str) -> Painter:
    def paint(axes: Axes, group: Group, style: Style) -> None:
        seeds = defaultdict(list)
        for run in group.counted:
            values = np.sort(run.client_totals[column])
            for place in np.linspace(0, values.size - 1, min(values.size, _MOST_POINTS), dtype=int):
                seeds[int(place) + 1].append(values[place])
        plotting.band(axes, sorted(seeds), [seeds[place] for place in sorted(seeds)], style)

    return paint
