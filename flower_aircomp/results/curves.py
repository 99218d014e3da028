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
from flower_aircomp.config.metric import Rounds
from flower_aircomp.results.group import COSTS, SeedGroup, over_rounds
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.run import show
from flower_aircomp.results.scores import metric_named, short_name

Line = tuple[tuple[str, str], ...]
"""The settings that tell one line of a figure from the others, as pairs of key and value."""
Lines = Mapping[Line, list[SeedGroup]]
Styles = Mapping[Line, dict[str, Any]]


def draw(
    groups: Sequence[SeedGroup], x: str, y: str, by: Sequence[str], labels: Labels
) -> plotting.Figure:
    """Draw the metric `y` against `x`. `Study.plot` explains the arguments."""
    groups = _with_whole_specs(groups, [x, *by], labels)
    varied = {clean_key(key): key for group in groups for key in group.axes}
    fixed = {clean_key(key): key for group in groups for key in group.runs[0].settings}
    metric = metric_named([run for group in groups for run in group.runs], y)
    along = short_name(x)
    choices = [*varied, "round", *COSTS]
    if along not in choices:
        why = "does not vary among these runs" if along in fixed else "is unknown"
        raise SettingError(f"x={x!r} {why}. {suggest(along, choices)}")
    for key in by:
        if clean_key(key) not in varied | fixed or clean_key(key) == "seed":
            raise SettingError(
                f"by={key!r} is not a setting by which lines can be told apart. "
                f"{suggest(key, varied)}"
            )
    setting = varied.get(along)
    by = [varied.get(clean_key(key), key) for key in by]
    other_settings = [key for key in varied.values() if key != setting]
    in_legend = _keys_in_legend(groups, by, other_settings)
    lines = defaultdict(list)
    for group in groups:
        line = tuple((key, show(group.axes[key])) for key in in_legend if key in group.axes)
        lines[line].append(group)
    with plotting.styled():
        figure, (axes,) = plotting.panels(1, 1, plotting.COLUMN)
        styles = _styles(lines, by or in_legend, labels)
        if setting:
            _against_setting(axes, lines, styles, setting, metric, labels)
        else:
            _against_rounds(axes, lines, styles, COSTS.get(along), metric)
        if not figure.rows:
            raise SettingError(f"No run has both {x!r} and {y!r}.")
        axes.set_xlabel(plotting.literal(labels.axis(setting or COSTS.get(along, along))))
        axes.set_ylabel(plotting.literal(labels.axis(metric)))
        # On a logarithmic axis, a line that is zero throughout would vanish.
        drawn = {row["line"] for row in figure.rows}
        nonzero = {row["line"] for row in figure.rows if row["y"]}
        if metric != "accuracy" and drawn == nonzero and not metric.endswith("-db"):
            plotting.fit_scale(figure)
        if len(lines) > 1:
            plotting.legend_below(figure)
    return figure


def _keys_in_legend(
    groups: Sequence[SeedGroup], by: Sequence[str], settings: Sequence[str]
) -> list[str]:
    """Return those of the settings that are in `by`, and then those that have several values."""
    keys = []
    for key in dict.fromkeys([*by, *settings]):
        values = {repr(group.axes.get(key)) for group in groups}
        if key in settings and (key in by or len(values) > 1):
            keys.append(key)
    return keys


def _with_whole_specs(
    groups: Sequence[SeedGroup], asked: list[str], labels: Labels
) -> list[SeedGroup]:
    """A setting whose specs the user has named is not split into its options, unless asked."""
    whole = {
        key
        for group in groups
        for key, spec in group.varied.items()
        if spec != group.axes[key] and labels.has(key, spec)
    }
    whole -= {clean_key(key).partition(".")[0] for key in asked if "." in key}
    joined = []
    for group in groups:
        axes = {}
        for key, value in group.axes.items():
            if key in whole:
                axes[key] = group.varied[key]
            elif key.partition(".")[0] not in whole:
                axes[key] = value
        joined.append(replace(group, axes=axes))
    return joined


def _styles(lines: Lines, by: Sequence[str], labels: Labels) -> Styles:
    """`by` chooses the colour and the marker. The other settings, if any, choose the dashes."""
    no_channel = [line for line in lines if not lines[line][0].has_channel]
    colour_of = {line: tuple(pair for pair in line if pair[0] in by) for line in lines}
    dash_of = {line: tuple(pair for pair in line if pair[0] not in by) for line in lines}
    colours = list(dict.fromkeys(colour_of[line] for line in lines if line not in no_channel))
    dashes = list(dict.fromkeys(dash_of.values()))
    styles = {}
    for line in lines:
        label = labels.line(line, none="no channel")
        if line in no_channel and colours:
            style = plotting.reference_style(no_channel.index(line))
        else:
            colour = colours.index(colour_of[line]) if colours else no_channel.index(line)
            dash = dashes.index(dash_of[line]) if len(dashes) > 1 else colour
            style = plotting.line_style(colour, dash)
        styles[line] = style | {"label": label}
    return styles


def _against_setting(
    axes: Axes, lines: Lines, styles: Styles, setting: str, metric: str, labels: Labels
) -> None:
    all_groups = [group for groups in lines.values() for group in groups]
    values = list(
        dict.fromkeys(group.axes[setting] for group in all_groups if setting in group.axes)
    )
    numeric = all(type(value) in (int, float) for value in values)
    finite = sorted(value for value in values if numeric and math.isfinite(value))
    for line, groups in lines.items():
        points: dict[Any, list[float]] = {}
        for group in groups:
            value = group.axes.get(setting)
            seeds = group.outcomes(metric)
            if seeds and (value is None or (numeric and value not in finite)):
                label = styles[line]["label"]
                if value is not None:
                    label = f"{label}, {setting}={show(value)}".lstrip(", ")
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
    else:
        _scale_numbers(axes, setting, finite)


def _scale_numbers(axes: Axes, setting: str, finite: Sequence[float]) -> None:
    """Choose the scale and the ticks of an x-axis that has these values, in rising order."""
    spans_decades = bool(finite) and finite[0] > 0 and finite[-1] >= 30 * finite[0]
    if spans_decades and not setting.endswith(("-db", "-dbm")):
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
        if cost and over_rounds(metric) is Rounds.TOTAL:
            series = np.where(np.isnan(series), np.nan, np.nancumsum(series, 1))
        places: Any = np.arange(1, series.shape[1] + 1)
        if cost and not group.outcomes(cost):
            if group.outcomes("aircomp-heard") and cost in (COSTS["joules"], COSTS["air-seconds"]):
                raise SettingError(f"x={cost} needs a cell, and {group.name()} has none.")
            plotting.level(axes, group.outcomes(metric), styles[line])
            continue
        if cost:
            mean_costs = np.ma.masked_invalid(group.series(cost)).mean(axis=0).filled(0)
            places = np.nancumsum(mean_costs)
            ends.append(places[-1])
        plotting.band(axes, places, series.T, styles[line])
    if ends and max(ends) > 10 * min(ends) > 0:
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=not cost, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(
        EngFormatter(sep="") if max(ends, default=1e3) >= 1e3 else "{x:g}"
    )
