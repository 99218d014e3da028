"""Drawing all settings of a study in one look."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from flower_aircomp.base.text import plotting
from flower_aircomp.base.text.plotting import Figure
from flower_aircomp.results.group import SeedGroup
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.run import show
from flower_aircomp.results.study import Study

_FACET = "snr-db"
Style = dict[str, Any]
Painter = Callable[[Axes, SeedGroup, Style], None]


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


class Canvas:
    """Draws one panel for each SNR, where other settings vary too. A setting keeps its colour."""

    def __init__(self, study: Study, labels: Labels) -> None:
        self.labels = labels
        self.groups = [group for group in study.groups if any(run.rows for run in group.runs)]
        with_snr = [group for group in self.groups if _FACET in group.varied]
        snrs = list(dict.fromkeys(group.varied[_FACET] for group in with_snr))
        others = {group.name(_FACET) for group in with_snr}
        self.facets: list[Any] = snrs if 1 < len(snrs) <= 6 and len(others) > 1 else [None]
        self._hidden = "" if self.facets == [None] else _FACET
        self._names = list(dict.fromkeys(group.name(self._hidden) for group in self.groups))

    def has(self, key: str) -> bool:
        """Whether any round has this metric."""
        return any(np.isfinite(group.series(key)).any() for group in self.groups)

    def is_positive(self, key: str) -> bool:
        """Whether this metric is above 0 in any round."""
        return any((group.series(key) > 0).any() for group in self.groups)

    def style(self, group: SeedGroup) -> Style:
        """Return a group's colour, marker, dashes and label."""
        name = group.name(self._hidden)
        label = group.name(self._hidden, self.labels)
        coloured = [other for other in self._names if other != "none"]
        if name == "none":
            return plotting.reference_style() | {"label": "no channel" if label == name else label}
        return plotting.line_style(coloured.index(name), coloured.index(name)) | {"label": label}

    def draw(self, paint: Painter, ylabel: str, xlabel: str = "round", **scales: Any) -> Figure:
        """Paint each group. The labels are keys of metrics, or words."""
        xlabel = plotting.literal(self.labels.axis(xlabel))
        ylabel = plotting.literal(self.labels.axis(ylabel))
        figure, panels = plotting.panels(len(self.facets), 3, plotting.COLUMN, sharey=True)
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
