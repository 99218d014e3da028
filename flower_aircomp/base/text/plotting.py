"""The look of every figure."""

import contextlib
import contextvars
import io
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import figure as mpl_figure
from matplotlib.axes import Axes
from matplotlib.rcsetup import cycler

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.spread import check_spread, limits_of
from flower_aircomp.base.text.tables import to_csv

# Okabe and Ito's palette, which readers with colour blindness can tell apart, and three more.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
COLOURS += ["#6A3D9A", "#8C564B", "#999933", "#117777"]
INK = "#30343B"
# So that lines differ in grey too.
_MARKERS = "os^DvX<P*>h"
_DASHES: list[Any] = [
    "-",
    (0, (4, 1.5)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (1, 1)),
    (0, (7, 2)),
    (0, (2, 2)),
    (0, (5, 1, 1, 1, 1, 1)),
]
COLUMN = (3.5, 2.4)
"""The inches of a figure in one column of a paper."""

_spread = contextvars.ContextVar("spread", default="range")
_has_bars = contextvars.ContextVar("has_bars", default=False)
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8A9099",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 8.5,
    "grid.color": "#E7E9EC",
    "font.size": 8,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "legend.handlelength": 2.6,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.dpi": 200,
}


@contextlib.contextmanager
def styled(spread: str | None = None, error_bars: bool = False) -> Iterator[None]:
    """Apply our look within this context. `spread` is how far bands reach; None keeps that."""
    with mpl.rc_context(_STYLE), contextlib.ExitStack() as stack:
        if spread is not None:
            stack.callback(_spread.reset, _spread.set(check_spread(spread)))
            stack.callback(_has_bars.reset, _has_bars.set(error_bars))
        yield


class Figure(mpl_figure.Figure):
    """A figure that keeps its look wherever it is saved or shown, and the points drawn in it."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.rows: list[dict[str, Any]] = []

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save the figure, and beside a file its points as CSV."""
        with styled():
            super().savefig(fname, **options)
        if self.rows and isinstance(fname, str | os.PathLike):
            Path(fname).with_suffix(".csv").write_text(to_csv(self.rows), encoding="utf-8")

    def fix_layout(self) -> None:
        """Lay it out now and for good. Otherwise each `savefig` draws it once more to do that."""
        engine = self.get_layout_engine()
        if engine:
            self.set_dpi(_STYLE["savefig.dpi"])
            engine.execute(self)
        with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            self.set_layout_engine(None)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def line_style(index: int, dashes: int) -> dict[str, Any]:
    """The look of the line of this number."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[dashes % len(_DASHES)],
        "markerfacecolor": "white" if index % 2 else COLOURS[index % len(COLOURS)],
        "markeredgewidth": 0.8,
    }


def reference_style(index: int = 0) -> dict[str, Any]:
    """The look of a line that the others are held against."""
    return {
        "color": INK,
        "linewidth": 0.9,
        "linestyle": _DASHES[(3 + index) % len(_DASHES)],
        "zorder": 3,
    }


def _note(axes: Axes, style: dict[str, Any], place: Any, seeds: Any) -> list[float]:
    """Keep a point for the figure's table, and give its mean and its band's ends."""
    seeds = np.asarray(seeds, float)
    seeds = seeds[np.isfinite(seeds)]
    if not seeds.size:
        return [np.nan] * 3
    low: float | None
    high: float | None
    if _spread.get() == "range":
        low = float(seeds.min())
        high = float(seeds.max())
    else:
        low, high = limits_of(seeds, _spread.get())
    mean = float(seeds.mean())
    if isinstance(axes.figure, Figure):
        row: dict[str, Any] = {"panel": axes.get_title()} if axes.get_title() else {}
        row.update(line=style["label"], x=place, y=mean, low=low, high=high, seeds=seeds.size)
        axes.figure.rows.append(row)
    if low is None or high is None:
        return [mean, mean, mean]
    return [mean, low, high]


def band(
    axes: Axes,
    places: Any,
    seeds: Iterable[Any],
    style: dict[str, Any],
    names: Sequence[str] | None = None,
) -> None:
    """Draw the mean of the `seeds` at each place, in a band for their spread.

    Places that stand for `names` get bars in place of a band.
    """
    shown = names or np.asarray(places).tolist()
    points = np.array([_note(axes, style, *point) for point in zip(shown, seeds, strict=True)])
    if not points.size:
        return
    has_value = np.isfinite(points).any(axis=1)
    if not has_value.any():
        return
    places = np.asarray(places)[has_value]
    mean, low, high = points[has_value].T
    label = literal(style["label"])
    if label.startswith("_"):  # Matplotlib would leave it out of the legend
        label = "\N{ZERO WIDTH SPACE}" + label
    style = dict(style, label=label, markevery=math.ceil(len(mean) / 12))
    axes.plot(places, mean, **style)
    if _has_bars.get():
        reaches = np.maximum([mean - low, high - mean], 0)
        bars: dict[str, Any] = {"linewidth": 0.7, "capsize": 2, "capthick": 0.7}
        bars |= {"fmt": "none", "color": style["color"], "errorevery": style["markevery"]}
        axes.errorbar(places, mean, reaches, **bars)
    elif names or len(mean) == 1:
        axes.vlines(places, low, high, color=style["color"], linewidth=1)
    elif (high > low).any():
        axes.fill_between(places, low, high, color=style["color"], alpha=0.15, linewidth=0)


def level(axes: Axes, seeds: Sequence[float], style: dict[str, Any]) -> None:
    """Draw a result that does not depend on the horizontal axis."""
    mean, low, high = _note(axes, style, None, seeds)
    if np.isfinite(mean):
        style = dict(style, marker="", label=literal(style["label"]))
        axes.axhline(mean, **style)
        if not _has_bars.get():
            axes.axhspan(low, high, color=style["color"], alpha=0.1, linewidth=0)


def fit_scale(figure: Figure) -> str:
    """Use a logarithmic axis if the curves span decades, and return what a caption must add."""
    lines = [line for axes in figure.axes for line in axes.lines]
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in lines])
    positive = values[values > 0]
    if not positive.size or positive.max() < 30 * positive.min() or (values < 0).any():
        return ""
    for line in lines:
        line.set_ydata(np.ma.masked_equal(np.asarray(line.get_ydata()), 0))
    for axes in figure.axes:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.minorticks_off()
    figure.axes[0].set_ylim(max(positive.min(), positive.max() * 1e-12) / 2, positive.max() * 2)
    if (values == 0).any():
        return " Zero has no place on this axis, so it is not drawn."
    return ""


def panels(
    count: int, columns: int, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` panels, each of `size` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def literal(text: str) -> str:
    """Escape a user's text for a label: Matplotlib would read dollar signs as a formula."""
    return text.replace("$", r"\$")


def legend_below(figure: Figure, columns: int = 3) -> None:
    """Add one legend for all panels, with each label once. The figure grows to hold it."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    width, height = figure.get_size_inches()
    for count in range(min(columns, len(entries)), 0, -1):
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=count)
        box = legend.get_window_extent().transformed(figure.dpi_scale_trans.inverted())
        needed = 1.06 * box.width + 0.1  # text is wider at the resolution of a saved picture
        if needed <= width or count == 1:
            figure.set_size_inches(max(width, needed), height + box.height)
            return
        legend.remove()


def check_picture_path(path: Path) -> None:
    """Refuse, before any work is done, a path that a figure cannot be saved to."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise SettingError(f"{path} should end in .png, .pdf or .svg.")
    path.parent.mkdir(parents=True, exist_ok=True)
