"""What a reproduction is, and its figure."""

import enum
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flower_aircomp.base.text import plotting

MISSED = "MISSED"
SIGMAS = 4.5
"""A tolerance is so many standard errors. A right result misses it once in 150,000 times."""


class Source(enum.Enum):
    """What a reference is."""

    FIGURE = "the paper's figure"
    CLOSED_FORM = "a closed form"
    OWN = "a separate calculation of our own"


class Result(NamedTuple):
    """One point of ours, beside its reference."""

    curve: str
    x: float
    ours: float
    reference: float
    tolerance: float
    source: Source
    is_floor: bool = False
    """Whether the reference comes from a weaker search, so that ours may rightly be above it."""

    @property
    def verdict(self) -> str:
        """The word for how ours lies: "met", "above" a floor, or "MISSED"."""
        if abs(self.ours - self.reference) <= self.tolerance:
            return "met"
        return "above" if self.is_floor and self.ours > self.reference else MISSED

    def as_row(self) -> dict[str, Any]:
        """Return it for a table."""
        row = {key: value for key, value in self._asdict().items() if key != "is_floor"}
        return row | {"source": self.source.value, "verdict": self.verdict}


@dataclass(frozen=True)
class Reproduction:
    """One result of a paper. `measure` takes whether to be quick, and the seed."""

    name: str
    claim: str
    """What is measured, and against what."""
    x: str
    y: str
    measure: Callable[[bool, int], Iterator[Result]]
    is_logarithmic: bool = True


def estimate(samples: Sequence[float]) -> tuple[float, float]:
    """Return the mean of independent samples, and the tolerance that goes with it."""
    error = np.std(samples, ddof=1) / math.sqrt(len(samples))
    return float(np.mean(samples)), SIGMAS * float(error)


def write_figure(reproduction: Reproduction, results: Sequence[Result], folder: Path) -> None:
    """Write the figure as PNG and PDF, and its data as CSV."""
    folder.mkdir(parents=True, exist_ok=True)
    with plotting.styled():
        figure, (axes,) = plotting.panels(1, 1, (3.5, 2.6))
        for index, curve in enumerate(dict.fromkeys(result.curve for result in results)):
            own = [result for result in results if result.curve == curve]
            _, x, ours, reference, tolerance, sources, _ = zip(*own, strict=True)
            style = plotting.line_style(index, index)
            label = f"{curve}: {sources[0].value}"
            line: dict[str, Any] = style | {"marker": "" if x[1:] else "_"}
            points: dict[str, Any] = style | {"linestyle": "", "elinewidth": 0.6}
            axes.plot(x, reference, label=label, **line)
            axes.errorbar(x, ours, tolerance, label=f"{curve}: ours", **points)
        scale = "log" if reproduction.is_logarithmic else "linear"
        axes.set(xlabel=reproduction.x, ylabel=reproduction.y, yscale=scale)
        plotting.legend_below(figure, columns=2)
        figure.rows = [result.as_row() for result in results]
        for suffix in (".png", ".pdf"):
            figure.savefig(folder / f"{reproduction.name}{suffix}")
