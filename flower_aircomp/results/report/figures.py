"""The report's figures. One is left out when no run has its data."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator
from numpy.typing import NDArray

from flower_aircomp.base.text import plotting
from flower_aircomp.config.metrics import EVALUATION_FAILURES, GAP, TOTAL_MSE_DB
from flower_aircomp.results import curves
from flower_aircomp.results.group import SeedGroup
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.report.by_client import draw_by_client
from flower_aircomp.results.report.canvas import Canvas, Drawn, Painter, Style
from flower_aircomp.results.study import Study

_MOST_HISTOGRAMS = 24


def _mean(series: NDArray[np.float64]) -> NDArray[np.float64]:
    counts = np.isfinite(series).sum(axis=0)
    return np.where(counts, np.nansum(series, axis=0) / np.maximum(counts, 1), np.nan)


def _rounds(series: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.arange(1, series.shape[1] + 1)


def _beside(axes: Axes, name: str, series: NDArray[np.float64], style: Style) -> None:
    """Draw the mean over the seeds as a thin line, which the legend leaves out."""
    thin = {"label": f"{style['label']}: {name}", "color": style["color"], "linewidth": 0.6}
    drawn = len(axes.lines)
    plotting.band(axes, _rounds(series), _mean(series)[:, None], thin)
    for line in axes.lines[drawn:]:
        line.set_label("_")


def _by_round(key: str, beside: str = "") -> Painter:
    def paint(axes: Axes, group: SeedGroup, style: Style) -> None:
        series = group.series(key)
        plotting.band(axes, _rounds(series), series.T, style)
        if beside:
            _beside(axes, "silenced", group.series(beside), style)

    return paint


def _scores_by_round(key: str) -> Painter:
    def paint(axes: Axes, group: SeedGroup, style: Style) -> None:
        _by_round(key)(axes, group, style)
        series = group.series(key)
        failed = (group.series(EVALUATION_FAILURES) > 0).any(axis=0)
        if failed.any():
            axes.scatter(_rounds(series)[failed], _mean(series)[failed], 60, "black", marker="x")

    return paint


def _error_rates(axes: Axes, group: SeedGroup, style: Style) -> None:
    """Draw running means, since one round often has too few errors to set beside a formula."""

    def so_far(key: str) -> NDArray[np.float64]:
        series = group.series(key)
        has_value = np.isfinite(series)
        return np.where(
            has_value, np.nancumsum(series, 1) / np.maximum(has_value.cumsum(1), 1), np.nan
        )

    measured = so_far("aircomp-error-rate")
    plotting.band(axes, _rounds(measured), measured.T, style)
    _beside(axes, "theory", so_far("theory"), style)


def _by_uses(key: str) -> Painter:
    def paint(axes: Axes, group: SeedGroup, style: Style) -> None:
        uses = _mean(group.series("aircomp-channel-uses"))
        series = group.series(key)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if np.isfinite(uses).any():
            plotting.band(axes, np.nancumsum(uses), series.T, style)
        else:
            plotting.level(axes, group.outcomes(key), style)

    return paint


def draw_all(study: Study, labels: Labels) -> Iterator[Drawn]:
    """Draw each figure that the runs have data for."""
    canvas = Canvas(study, labels)
    on_air = canvas.has("aircomp-heard")
    yield from _scores(study, canvas, on_air)
    if canvas.has(GAP):
        yield _gaps(canvas, on_air)
    yield from _errors(canvas)
    if on_air:
        yield from _participation(study, canvas)
    yield from draw_by_client(canvas)
    yield from _histograms(canvas)


def _scores(study: Study, canvas: Canvas, on_air: bool) -> Iterator[Drawn]:
    score = "accuracy" if canvas.has("accuracy") else "loss"
    if not canvas.has(score):
        return
    for key in _varied_numbers(study):
        figure = curves.draw(study.groups, key, score, [], canvas.labels)
        name = figure_name(key, score)
        yield Drawn(
            name,
            f"Final {score} by {key}",
            f"Each point is the {score} of the global model after a run's last round.",
            figure,
        )
    figure = canvas.draw(_scores_by_round(score), score)
    caption = f"The {score} of the global model after each round of training."
    if any(row.get(EVALUATION_FAILURES) for run in study.members for row in run.rows):
        caption += " A cross marks a round in which some clients failed to evaluate."
    yield Drawn(score, f"{score.title()} by round", caption, figure)
    if on_air:
        caption = (
            "The same, against the real channel uses that the uplink has taken so far. A complex "
            "symbol counts as two. A dotted line shows where a run with no channel ends."
        )
        figure = canvas.draw(_by_uses(score), score, "aircomp-channel-uses")
        yield Drawn(f"{score}-by-uses", f"{score.title()} by channel uses", caption, figure)


def _errors(canvas: Canvas) -> Iterator[Drawn]:
    if canvas.has(TOTAL_MSE_DB):
        caption = (
            "The squared error of the update that the server decoded, relative to the power of the "
            "exact mean of all sampled clients' updates. It includes the channel's noise, "
            "quantization, clipping, compression, and the clients that did not transmit."
        )
        figure = canvas.draw(_by_round(TOTAL_MSE_DB), TOTAL_MSE_DB)
        yield Drawn("total-mse", "Total error of the mean", caption, figure)
    if canvas.has("aircomp-error-rate"):
        caption = (
            "The share of the digital sums that were decoded wrongly, over all rounds so far. "
            "A thin line shows the rate that theory predicts, where a formula exists."
        )
        figure = canvas.draw(_error_rates, "error rate")
        caption += plotting.fit_scale(figure)
        yield Drawn("error-rate", "Sums decoded wrongly", caption, figure)
    if canvas.has("aircomp-mse"):
        caption = (
            "The mean squared error that the channel alone adds to the decoded update. It leaves "
            "out quantization and silent clients, so compare schemes by their total error instead."
        )
        figure = canvas.draw(_by_round("aircomp-mse"), "aircomp-mse")
        caption += plotting.fit_scale(figure)
        yield Drawn("mse", "The channel's part of the error", caption, figure)


def _participation(study: Study, canvas: Canvas) -> Iterator[Drawn]:
    caption = "The number of clients whose whole signal reached the server in each round."
    beside = ""
    if canvas.is_positive("aircomp-silenced"):
        caption += " A thin line counts those that stayed silent, as in a deep fade."
        beside = "aircomp-silenced"
    most = max(np.nanmax(group.series("aircomp-heard"), initial=1) for group in canvas.groups)
    figure = canvas.draw(_by_round("aircomp-heard", beside), "clients", ylim=(0, 1.08 * most))
    yield Drawn("heard", "Clients heard", caption, figure)
    if study.has_gains and canvas.has("aircomp-energy"):
        caption = (
            "The transmit energy of all clients in each round. One unit is the energy of one real "
            "channel use at the power limit."
        )
        figure = canvas.draw(_by_round("aircomp-energy"), "aircomp-energy", ylim=(0, None))
        yield Drawn("energy", "Energy spent", caption, figure)


def _gaps(canvas: Canvas, on_air: bool) -> Drawn:
    caption = (
        "How far the training loss f is from its least value f*, relative to the start: "
        "(f(x) - f*) / (f(0) - f*)."
    )
    if on_air:
        figure = canvas.draw(_by_uses(GAP), GAP, "aircomp-channel-uses", yscale="log")
        caption += " A dotted line shows where a run with no channel ends."
        return Drawn(f"{GAP}-by-uses", "Optimality gap by channel uses", caption, figure)
    figure = canvas.draw(_by_round(GAP), GAP, yscale="log")
    return Drawn(GAP, "Optimality gap by round", caption, figure)


def draw_asked(study: Study, x: str, y: str, by: list[str], labels: Labels) -> Drawn:
    """Draw a figure of the user's choice."""
    figure = curves.draw(study.groups, x, y, by, labels)
    return Drawn(
        figure_name(x, y),
        f"{y} by {x}",
        f"This figure shows {y} against {x}, as you asked for it.",
        figure,
    )


def figure_name(x: str, y: str) -> str:
    """Return the name of a figure's files, without an ending."""
    return re.sub(r"[^a-z0-9-]+", "-", f"{y}-by-{x}".lower())


def _varied_numbers(study: Study) -> list[str]:
    values = defaultdict(set)
    for group in study.groups:
        for key, value in group.axes.items():
            values[key].add(value)
    numbers = [key for key in values if all(type(number) in (int, float) for number in values[key])]
    return [key for key in numbers if sum(map(math.isfinite, values[key])) > 1]


def _histograms(canvas: Canvas) -> Iterator[Drawn]:
    histograms = []
    for group in canvas.groups:
        histogram = group.runs[0].folder.histogram()
        if histogram and histogram["on-lattice"]:
            histograms.append((group, histogram))
    if not histograms:
        return
    caption = (
        "A histogram of the samples that the server received in one late round. Without noise, "
        "they would all be whole numbers, which are the points of the lattice. The dashed lines "
        "are the decision boundaries, and a sample that crosses one is rounded to a wrong sum. A "
        "trellis or LDPC code can correct such samples. For a nested code, the axis runs across "
        "the layers of its lattice, after the dithers are removed."
    )
    if len(histograms) > _MOST_HISTOGRAMS:
        caption += f" The first {_MOST_HISTOGRAMS} of {len(histograms)} settings are shown."
    histograms = histograms[:_MOST_HISTOGRAMS]
    figure, panels = plotting.panels(
        len(histograms), 3, (3.5, 2.4 if len(histograms) == 1 else 1.4)
    )
    for axes, (group, histogram) in zip(panels, histograms, strict=True):
        low = histogram["low"]
        high = histogram["high"]
        counts = histogram["counts"]
        colour = canvas.style(group)["color"]
        axes.stairs(counts, np.linspace(low, high, len(counts) + 1), fill=True, color=colour)
        for line in np.arange(math.ceil(low - 0.5) + 0.5, high):
            axes.axvline(line, color=plotting.INK, linewidth=0.6, linestyle=(0, (3, 2)))
        axes.xaxis.set_major_locator(MaxNLocator(16, integer=True))
        title = f"{plotting.literal(group.name('', canvas.labels))}, round {histogram['round']}"
        axes.set(title=title, yticks=[], xlim=(low, high))
        figure.rows += [
            {"panel": group.name(), "x": low + (high - low) * (i + 0.5) / len(counts), "y": count}
            for i, count in enumerate(counts)
        ]
        axes.grid(False)
        axes.spines["left"].set_visible(False)
    figure.supxlabel("received value (lattice steps)", fontsize="medium")
    yield Drawn("received-samples", "Received samples", caption, figure)
