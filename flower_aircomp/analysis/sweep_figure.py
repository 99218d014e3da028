"""The figure of a sweep."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flower_aircomp.base.text import plotting

Rows = Sequence[dict[str, Any]]
_NAMES = {"snr_db": "SNR (dB)", "clients": "clients K", "cell.power-dbm": "transmit power (dBm)"}
_WORDS = {"code": "{}", "snr_db": "{:g} dB", "clients": "K = {}"}
_PANELS = {
    "error_rate": ("error rate (dotted: theory)", "ci_low", "ci_high", "theory"),
    "mse": ("MSE of the mean, from the channel", "", "", ""),
    "total_mse": (
        "MSE of the mean (dotted: median)",
        "total_mse_low",
        "total_mse_high",
        "total_mse_median",
    ),
}
"""By column: its name, its interval's columns, and that of a dotted line."""


def plot(rows: Rows, path: Path) -> None:
    """The errors, against the number that has the most values."""
    keys = [*rows[0]][: [*rows[0]].index("snr_db") + 1]
    if any(key.startswith("cell") for key in keys):  # the SNR follows from that
        keys.remove("snr_db")
    values = {key: {row[key] for row in rows} for key in keys}
    numbers = [k for k in keys[::-1] if all(isinstance(one, int | float) for one in values[k])]
    x = max(numbers, key=lambda key: len(values[key]))
    curves: dict[str, list[dict[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row[x]):
        shown = (key for key in keys if key == "code" or (key != x and len(values[key]) > 1))
        label = ", ".join(_WORDS.get(key, f"{key}={{}}").format(row[key]) for key in shown)
        curves.setdefault(label, []).extend([row] * math.isfinite(row[x]))
    names = ["total_mse"] if "total_mse_median" in rows[0] else ["error_rate", "mse"]
    with plotting.styled():
        figure, panels = plotting.panels(len(names), 2, (3.5, 2.7))
        for axes, name in zip(panels, names, strict=True):
            for index, (label, curve) in enumerate(curves.items()):
                style, places = plotting.line_style(index, 0), [row[x] for row in curve]
                own, low, high, dotted = (
                    [row.get(key) or math.nan for row in curve]
                    for key in (name, *_PANELS[name][1:])
                )
                axes.plot(places, own, label=plotting.literal(label), **style)
                axes.vlines(places, low, high, color=style["color"])
                axes.plot(places, dotted, ":", color=style["color"])
            axes.set(xlabel=_NAMES.get(x, x), ylabel=_PANELS[name][0])
            if x == "clients":
                axes.set_xscale("log")
                axes.set_xticks(sorted(values[x]), map(str, sorted(values[x])))
                axes.set_xticks([], minor=True)
            if any(row[name] for curve in curves.values() for row in curve):
                axes.set_yscale("log")
            if name == "error_rate" and axes.get_yscale() == "log":
                axes.set_ylim(
                    max(axes.get_ylim()[0], 0.1 / max(row["values"] for row in rows)), 1.5
                )
        plotting.legend_below(figure)
        figure.rows = list(rows)
        figure.savefig(path)
