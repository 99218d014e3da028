"""The report's figures. One is left out when no run has its data."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator
from numpy.typing import NDArray

from flower_aircomp.base import plotting
from flower_aircomp.experiments.report.study import Group, Study, show

_FACET = "snr-db"
_MOST_HISTOGRAMS = 24

Style = dict[str, Any]
Painter = Callable[[Axes, Group, Style], None]


@dataclass(frozen=True)
class Drawn:
    """A figure, and what the page says about it."""

    name: str
    title: str
    caption: str
    figure: Figure

    @property
    def wide(self) -> bool:
        """Whether it needs the page's whole width."""
        return len(self.figure.axes) > 1


class _Canvas:
    """Draws one panel for each SNR, where other settings vary too. A setting keeps its colour."""

    def __init__(self, study: Study) -> None:
        self.groups = [group for group in study.groups if any(run.rows for run in group.runs)]
        snrs = list(dict.fromkeys(g.varied[_FACET] for g in self.groups if _FACET in g.varied))
        others = {g.name(_FACET) for g in self.groups if _FACET in g.varied}
        self.facets: list[Any] = snrs if 1 < len(snrs) <= 6 and len(others) > 1 else [None]
        self._hidden = "" if self.facets == [None] else _FACET
        self._names = list(dict.fromkeys(g.name(self._hidden) for g in self.groups))

    def has(self, key: str) -> bool:
        return any(np.isfinite(group.series(key)).any() for group in self.groups)

    def is_positive(self, key: str) -> bool:
        return any((group.series(key) > 0).any() for group in self.groups)

    def style(self, group: Group) -> Style:
        name = group.name(self._hidden)
        coloured = [other for other in self._names if other != "none"]
        if name == "none":
            return {"label": name, "color": plotting.INK, "zorder": 3, "linewidth": 1}
        colour = plotting.COLOURS[coloured.index(name) % len(plotting.COLOURS)]
        return {"label": plotting.literal(name), "color": colour}

    def draw(self, paint: Painter, ylabel: str, xlabel: str = "round", **scales: Any) -> Figure:
        figure, panels = plotting.panels(len(self.facets), 3, (5.4, 3.3), sharey=True)
        for axes, facet in zip(panels, self.facets, strict=True):
            axes.set(xlabel=xlabel, title="" if facet is None else f"SNR = {show(facet)} dB")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            for group in self.groups:
                if facet is None or group.varied.get(_FACET, facet) == facet:
                    paint(axes, group, self.style(group))
        for axes in panels:
            axes.set(**scales)
        panels[0].set_ylabel(ylabel)
        if len(self._names) > 1:
            plotting.legend_below(figure, 6)
        return figure


def _mean(series: NDArray[np.float64]) -> NDArray[np.float64]:
    counts = np.isfinite(series).sum(axis=0)
    return np.where(counts, np.nansum(series, axis=0) / np.maximum(counts, 1), np.nan)


def _band(axes: Axes, places: Any, series: NDArray[np.float64], style: Style) -> None:
    """The mean over seeds, in a band from the lowest to the highest."""
    if np.isfinite(series).any():
        axes.plot(places, _mean(series), marker="o" if len(places) <= 30 else "", ms=2.5, **style)
        if len(series) > 1:
            low, high = np.fmin.reduce(series), np.fmax.reduce(series)
            axes.fill_between(places, low, high, color=style["color"], alpha=0.15, linewidth=0)


def _rounds(series: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.arange(1, series.shape[1] + 1)


def _dashed(axes: Axes, series: NDArray[np.float64], style: Style) -> None:
    axes.plot(_rounds(series), _mean(series), "--", color=style["color"], linewidth=1)


def _by_round(key: str, beside: str = "") -> Painter:
    def paint(axes: Axes, group: Group, style: Style) -> None:
        series = group.series(key)
        _band(axes, _rounds(series), series, style)
        if beside:
            _dashed(axes, group.series(beside), style)

    return paint


def _error_rates(axes: Axes, group: Group, style: Style) -> None:
    """Running means: one round often holds too few errors to set beside a formula."""

    def so_far(key: str) -> NDArray[np.float64]:
        known = np.isfinite(series := group.series(key))
        return np.where(known, np.nancumsum(series, 1) / np.maximum(known.cumsum(1), 1), np.nan)

    measured = so_far("aircomp-error-rate")
    _band(axes, _rounds(measured), measured, style)
    _dashed(axes, so_far("theory"), style)


def _fit_scale(figure: Figure) -> str:
    """Use a logarithmic axis if the curves span decades, and return what the caption must add."""
    lines = [line for axes in figure.axes for line in axes.lines]
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in lines])
    positive = values[values > 0]
    if not positive.size or positive.max() < 30 * positive.min():
        figure.axes[0].set_ylim(bottom=0)
        return ""
    for line in lines:
        line.set_ydata(np.ma.masked_equal(np.asarray(line.get_ydata()), 0))
    for axes in figure.axes:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.minorticks_off()
    figure.axes[0].set_ylim(max(positive.min(), positive.max() * 1e-12) / 2, positive.max() * 2)
    return " Zero has no place on this axis, so it is not drawn." * bool((values == 0).any())


def _by_uses(key: str) -> Painter:
    def paint(axes: Axes, group: Group, style: Style) -> None:
        uses, series = _mean(group.series("aircomp-channel-uses")), group.series(key)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if np.isfinite(uses).any():
            _band(axes, np.nancumsum(uses), series, style)
        elif np.isfinite(final := _mean(series)[-1]):
            axes.axhline(final, linestyle="--", **style)

    return paint


def draw_all(study: Study) -> Iterator[Drawn]:
    """Each figure that the runs have data for."""
    canvas = _Canvas(study)
    score = "accuracy" if canvas.has("accuracy") else "loss"
    on_air = canvas.has("aircomp-heard")
    if canvas.has(score):
        figure = canvas.draw(_by_round(score), score)
        yield Drawn(score, f"{score.title()} by round", "After each round's update.", figure)
    if canvas.has(score) and on_air:
        caption = "The uplink's real channel uses so far. A run with no channel is a dashed line."
        figure = canvas.draw(_by_uses(score), score, "channel uses")
        yield Drawn(f"{score}-by-uses", f"{score.title()} by channel uses", caption, figure)
    if canvas.has("aircomp-error-rate"):
        caption = "The mean over the rounds so far. Dashed: the exact formula, where there is one."
        figure = canvas.draw(_error_rates, "error rate")
        yield Drawn("error-rate", "Sums decoded wrongly", caption + _fit_scale(figure), figure)
    if canvas.has("aircomp-mse"):
        caption = "Of the mean update, from the channel alone: without quantization."
        figure = canvas.draw(_by_round("aircomp-mse"), "MSE")
        yield Drawn("mse", "Error of the sum", caption + _fit_scale(figure), figure)
    if on_air:
        fades = canvas.is_positive("aircomp-silenced")
        most = max(np.nanmax(g.series("aircomp-heard"), initial=1) for g in canvas.groups)
        paint = _by_round("aircomp-heard", beside="aircomp-silenced" * fades)
        caption = "Complete transmissions." + " Dashed: clients silenced by a weak gain." * fades
        figure = canvas.draw(paint, "clients", ylim=(0, 1.08 * most))
        yield Drawn("heard", "Clients heard", caption, figure)
        if study.has_gains:
            caption = "Of all clients in a round, in units of the power limit times a channel use."
            figure = canvas.draw(_by_round("aircomp-energy"), "energy", ylim=(0, None))
            yield Drawn("energy", "Energy spent", caption, figure)
    yield from _histograms(canvas)


def _histograms(canvas: _Canvas) -> Iterator[Drawn]:
    found = [(g, h) for g in canvas.groups if (h := g.runs[0].folder.histogram())]
    if not found:
        return
    caption = (
        "Late in the run, in steps of the lattice. The lines stand halfway between its points: "
        "while the peaks stay clear of them, rounding finds the right sum. A trellis code also "
        "mends samples that cross a line. A nested code is shown across its lattice's layers, "
        "once the dithers are removed. Analog has no lattice."
    )
    if len(found) > _MOST_HISTOGRAMS:
        caption += f" The first {_MOST_HISTOGRAMS} of {len(found)} settings are shown."
    found = found[:_MOST_HISTOGRAMS]
    figure, panels = plotting.panels(len(found), 2, (5.4, 3.3 if len(found) == 1 else 2.0))
    for axes, (group, histogram) in zip(panels, found, strict=True):
        low, high, counts = histogram["low"], histogram["high"], histogram["counts"]
        colour = canvas.style(group)["color"]
        axes.stairs(counts, np.linspace(low, high, len(counts) + 1), fill=True, color=colour)
        if histogram["on-lattice"]:
            for line in np.arange(math.ceil(low - 0.5) + 0.5, high):
                axes.axvline(line, color=plotting.INK, linewidth=0.6, linestyle=(0, (3, 2)))
            axes.xaxis.set_major_locator(MaxNLocator(16, integer=True))
        title = f"{plotting.literal(group.name())}, round {histogram['round']}"
        axes.set(title=title, yticks=[], xlim=(low, high))
        axes.grid(False)
        axes.spines["left"].set_visible(False)
    yield Drawn("received-samples", "Received samples", caption, figure)
