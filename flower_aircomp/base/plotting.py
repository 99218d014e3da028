"""The look of every figure."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from flower_aircomp.base.errors import SettingError

# Okabe and Ito's palette, which readers with colour blindness can tell apart, and three more.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
COLOURS += ["#6A3D9A", "#8C564B", "#999933"]
INK = "#30343B"

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8A9099",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "grid.color": "#E7E9EC",
    "font.size": 9.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw and save inside this."""
    with mpl.rc_context(_STYLE):
        yield


def panels(
    count: int, columns: int, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each of `size` inches."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def literal(text: str) -> str:
    """A user's text as a label: Matplotlib would read dollar signs as a formula."""
    return text.replace("$", r"\$")


def legend_below(figure: Figure, columns: int = 3) -> None:
    """One legend for all panels, with each label once. The figure grows to hold it."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        width, height = figure.get_size_inches()
        columns = max(1, min(columns, int(width / (0.075 * max(map(len, entries)) + 0.7))))
        figure.set_size_inches(width, height + 0.22 * -(-len(entries) // columns))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def check_picture_path(path: Path) -> None:
    """Refuse, before any work is done, a path that a figure cannot be saved to."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise SettingError(f"{path} should end in .png, .pdf or .svg.")
    path.parent.mkdir(parents=True, exist_ok=True)
