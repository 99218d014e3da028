"""The figure of a sweep."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flower_aircomp.base.text import plotting

Rows = Sequence[dict[str, Any]]
Curves = dict[str, list[dict[str, Any]]]
"""The rows of each curve, by its label."""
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
    """Plot the errors against the numeric axis that has the most values."""
    values = _values_by_axis(rows)
    numeric = [
        key
        for key in reversed(values)
        if all(isinstance(value, int | float) for value in values[key])
    ]
    x = max(numeric, key=lambda key: len(values[key]))
    curves = _curves(rows, values, x)
    names = ["total_mse"] if "total_mse_median" in rows[0] else ["error_rate", "mse"]
    with plotting.styled():
        figure, panels = plotting.panels(len(names), 2, (3.5, 2.7))
        for axes, name in zip(panels, names, strict=True):
            _draw_curves(axes, curves, x, name)
            if x == "clients":
                axes.set_xscale("log")
                axes.set_xticks(sorted(values[x]), map(str, sorted(values[x])))
                axes.set_xticks([], minor=True)
            if any(row[name] for curve in curves.values() for row in curve):
                axes.set_yscale("log")
            if name == "error_rate" and axes.get_yscale() == "log":
                bottom, _ = axes.get_ylim()
                most_values = max(row["values"] for row in rows)
                axes.set_ylim(max(bottom, 0.1 / most_values), 1.5)
        plotting.legend_below(figure)
        figure.rows = list(rows)
        figure.savefig(path)


def _values_by_axis(rows: Rows) -> dict[str, set[Any]]:
    """Collect the values of the sweep's axes, which are the columns up to `snr_db`."""
    columns = list(rows[0])
    keys = columns[: columns.index("snr_db") + 1]
    if any(key.startswith("cell") for key in keys):  # the SNR follows from the cell
        keys.remove("snr_db")
    return {key: {row[key] for row in rows} for key in keys}


def _curves(rows: Rows, values: dict[str, set[Any]], x: str) -> Curves:
    """Group the rows by the code and by all that varies besides `x`."""
    if "scheme" in values:  # its name tells the code
        values = {key: values[key] for key in values if key != "code"}
    in_label = [
        key for key in values if key in ("scheme", "code") or (key != x and len(values[key]) > 1)
    ]
    curves: Curves = {}
    for row in sorted(rows, key=lambda row: row[x]):
        label = ", ".join(_WORDS.get(key, f"{key}={{}}").format(row[key]) for key in in_label)
        curve = curves.setdefault(label, [])
        if math.isfinite(row[x]):
            curve.append(row)
    return curves


def _draw_curves(axes: Any, curves: Curves, x: str, name: str) -> None:
    """Draw the column `name` of each curve, with its interval and its dotted line."""
    y_label, low, high, dotted = _PANELS[name]
    for index, (label, curve) in enumerate(curves.items()):
        style = plotting.line_style(index, 0)
        places = [row[x] for row in curve]
        axes.plot(places, _column(curve, name), label=plotting.literal(label), **style)
        axes.vlines(places, _column(curve, low), _column(curve, high), color=style["color"])
        axes.plot(places, _column(curve, dotted), ":", color=style["color"])
    axes.set(xlabel=_NAMES.get(x, x), ylabel=y_label)


def _column(rows: Rows, key: str) -> list[float]:
    """Return a column with NaN for zeros and gaps, which a logarithmic axis cannot show."""
    return [row.get(key) or math.nan for row in rows]
