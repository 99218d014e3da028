"""A metric against a setting, the round, or what the rounds have cost."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text import plotting
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.results.group import COSTS, METRICS, TOTALS, SeedGroup
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.run import show


def draw(
    groups: Sequence[SeedGroup], x: str, y: str, by: Sequence[str], labels: Labels
) -> plotting.Figure:
    """See `Study.plot`."""
    groups = _with_whole_specs(groups, [x, *by], labels)
    varied = {clean_key(key): key for group in groups for key in group.axes}
    fixed = {clean_key(key): key for group in groups for key in group.runs[0].settings}
    metric, along = metric_named(groups, y), clean_key(x).removeprefix("aircomp-")
    if along not in (known := [*varied, "round", *COSTS]):
        why = "does not vary among these runs" if along in fixed else "is unknown"
        raise SettingError(f"x={x!r} {why}. {suggest(along, known)}")
    for key in by:
        if clean_key(key) not in varied | fixed or clean_key(key) == "seed":
            raise SettingError(
                f"by={key!r} is no setting with lines of its own. {suggest(key, varied)}"
            )
    setting, by = varied.get(along), [varied.get(clean_key(key), key) for key in by]
    others = [key for key in varied.values() if key != setting]
    shown = [key for key in dict.fromkeys([*by, *others]) if key in others]
    shown = [k for k in shown if k in by or len({repr(g.axes.get(k)) for g in groups}) > 1]
    lines = defaultdict(list)
    for group in groups:
        lines[tuple((key, show(group.axes[key])) for key in shown if key in group.axes)].append(
            group
        )
    with plotting.styled():
        figure, (axes,) = plotting.panels(1, 1, plotting.COLUMN)
        styles = _styles(list(lines), by or shown, lines, labels)
        if setting:
            _against_setting(axes, lines, styles, setting, metric, labels)
        else:
            _against_rounds(axes, lines, styles, COSTS.get(along), metric)
        if not figure.rows:
            raise SettingError(f"No run has both {x!r} and {y!r}.")
        axes.set_xlabel(plotting.literal(labels.axis(setting or COSTS.get(along, along))))
        axes.set_ylabel(plotting.literal(labels.axis(metric)))
        # On a logarithmic axis, a line that is zero throughout would vanish.
        vanishing = {row["line"] for row in figure.rows} - {
            row["line"] for row in figure.rows if row["y"]
        }
        if metric != "accuracy" and not (vanishing or metric.endswith("-db")):
            plotting.fit_scale(figure)
        if len(lines) > 1:
            plotting.legend_below(figure)
    return figure


def _with_whole_specs(
    groups: Sequence[SeedGroup], asked: list[str], labels: Labels
) -> list[SeedGroup]:
    """A setting whose specs the user has named is not split into its options, unless asked."""
    whole = {
        key
        for group in groups
        for key, spec in group.varied.items()
        if spec != group.axes[key] and labels.has(key, spec)
    } - {clean_key(key).partition(".")[0] for key in asked if "." in key}
    return [
        replace(
            group,
            axes={
                key: group.varied[key] if key in whole else value
                for key, value in group.axes.items()
                if key in whole or key.partition(".")[0] not in whole
            },
        )
        for group in groups
    ]


def metric_named(groups: Sequence[SeedGroup], name: str) -> str:
    """The key in a round's line that a user means."""
    keys = {key for group in groups for run in group.runs for row in run.rows for key in row}
    known = {clean_key(key).removeprefix("aircomp-"): key for key in sorted(keys)}
    known |= {clean_key(column): key for column, key in METRICS.items() if key in keys}
    if name not in keys and (short := clean_key(name).removeprefix("aircomp-")) not in known:
        hint = "It needs diagnostics=true." if "mse" in short and "total-mse" not in known else ""
        raise SettingError(
            f"y={name!r} is no metric of these runs. {hint or suggest(short, known)}"
        )
    return name if name in keys else known[short]


Line = tuple[tuple[str, str], ...]
Lines = Mapping[Line, list[SeedGroup]]
Styles = Mapping[Line, dict[str, Any]]


def _styles(keys: list[Line], by: Sequence[str], lines: Lines, labels: Labels) -> Styles:
    """`by` chooses the colour and the marker. The other settings, if any, choose the dashes."""
    plain = [line for line in keys if lines[line][0].runs[0].air.get("code") == NO_CODE]
    firsts, seconds = (
        {line: tuple(pair for pair in line if (pair[0] in by) == wanted) for line in keys}
        for wanted in (True, False)
    )
    coloured = list(dict.fromkeys(firsts[line] for line in keys if line not in plain))
    dashed = list(dict.fromkeys(seconds[line] for line in keys))
    styles = {}
    for line in keys:
        label = labels.line(line, none="no channel")
        if line in plain and coloured:
            style = plotting.reference_style(plain.index(line))
        else:
            index = coloured.index(firsts[line]) if coloured else plain.index(line)
            style = plotting.line_style(index, dashed.index(seconds[line]) if dashed[1:] else index)
        styles[line] = style | {"label": label}
    return styles


def _against_setting(
    axes: Axes, lines: Lines, styles: Styles, setting: str, metric: str, labels: Labels
) -> None:
    values = list(
        dict.fromkeys(g.axes[setting] for gs in lines.values() for g in gs if setting in g.axes)
    )
    numeric = all(type(value) in (int, float) for value in values)
    finite = sorted(value for value in values if numeric and math.isfinite(value))
    for line, groups in lines.items():
        points: dict[Any, list[float]] = {}
        for group in groups:
            value, seeds = group.axes.get(setting), group.outcomes(metric)
            if seeds and (value is None or (numeric and value not in finite)):
                label = styles[line]["label"]
                label = label if value is None else f"{label}, {setting}={show(value)}".lstrip(", ")
                plotting.level(axes, seeds, styles[line] | {"label": label})
            elif seeds:
                points[value if numeric else values.index(value)] = seeds
        places = sorted(points)
        style = styles[line] if numeric else styles[line] | {"linestyle": "none"}
        names = None if numeric else [show(values[place]) for place in places]
        plotting.band(axes, places, [points[place] for place in places], style, names)
    if not numeric:
        names = [plotting.literal(labels.value(setting, value)) for value in values]
        slant: Any = {"rotation": 25, "ha": "right"} if sum(map(len, names)) > 36 else {}
        axes.set_xticks(range(len(values)), names, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif (
        finite
        and finite[0] > 0
        and finite[-1] >= 30 * finite[0]
        and not setting.endswith(("-db", "-dbm"))
    ):
        axes.set_xscale("log")
        if len(finite) <= 6:
            axes.set_xticks(finite, map(show, finite))
            axes.xaxis.set_minor_locator(NullLocator())
    elif all(value == int(value) for value in finite):
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))


def _against_rounds(
    axes: Axes, lines: Lines, styles: Styles, cost: str | None, metric: str
) -> None:
    ends = []
    for line, (group, *_) in lines.items():
        series = group.series(metric)
        series = (
            np.where(np.isnan(series), np.nan, np.nancumsum(series, 1))
            if cost and metric in TOTALS
            else series
        )
        places: Any = np.arange(1, series.shape[1] + 1)
        if cost and not group.outcomes(cost):
            if group.outcomes("aircomp-heard") and cost in (COSTS["joules"], COSTS["air-seconds"]):
                raise SettingError(f"x={cost} needs a cell, and {group.name()} has none.")
            plotting.level(axes, group.outcomes(metric), styles[line])
            continue
        if cost:
            places = np.nancumsum(np.ma.masked_invalid(group.series(cost)).mean(axis=0).filled(0))
            ends.append(places[-1])
        plotting.band(axes, places, series.T, styles[line])
    if ends and max(ends) > 10 * min(ends) > 0:
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=not cost, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(
        EngFormatter(sep="") if max(ends, default=1e3) >= 1e3 else "{x:g}"
    )
