"""What is written down about a round."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flower_aircomp.experiments.folder import Row
from flower_aircomp.uplink.uplink import View

Metrics = Mapping[str, Any] | None

_BINS_A_STEP = 16
_WIDEST_SPAN = 7  # lattice steps to either side of the median


def round_row(
    number: int,
    seconds: float,
    train: Metrics = None,
    clients: Metrics = None,
    server: Metrics = None,
) -> Row:
    """A flat object from the training metrics, and those of client and server evaluation."""
    train, clients, server = map(_numbers, (train, clients, server))
    evaluated = [*server.items(), *clients.items()]

    def headline(name: str, *parts: str) -> Any:
        numbers = {key: value for key, value in reversed(evaluated) if not isinstance(value, list)}
        similar = (
            numbers[key] for key, _ in evaluated if key in numbers and set(parts) & _words(key)
        )
        return numbers.get(name, next(similar, None))

    row: Row = {
        "round": number,
        "accuracy": headline("accuracy", "accuracy", "acc"),
        "loss": headline("loss", "loss"),
        "seconds": seconds,
    }
    for prefix, metrics in (("server", server), ("evaluate", clients), ("train", train)):
        for key, value in metrics.items():
            if key in row and (prefix == "train" or row[key] is not value):
                key = f"{prefix}-{key}"
            many = isinstance(value, list)
            row |= {f"{key}-{i}": one for i, one in enumerate(value)} if many else {key: value}
    return row


def _numbers(metrics: Metrics) -> dict[str, Any]:
    """The legacy API's metrics may hold anything, such as text or a tensor."""
    plain = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in (metrics or {}).items()}
    return {
        str(key): value
        for key, value in plain.items()
        if all(isinstance(v, int | float) for v in (value if isinstance(value, list) else [value]))
    }


def _words(key: str) -> set[str]:
    return set(key.lower().replace("_", "-").split("-"))


def histogram(number: int, view: View) -> dict[str, Any]:
    """The received samples in bins, those on a lattice at a fixed number of bins a step."""
    low, middle, high = np.quantile(view.samples, [0.002, 0.5, 0.998])
    if view.on_lattice:
        first = max(round(low), round(middle) - _WIDEST_SPAN) - 0.5
        last = min(round(high), round(middle) + _WIDEST_SPAN) + 0.5
        # Half a bin off, so that a lattice point lies in the middle of a bin.
        edges = np.arange(first * _BINS_A_STEP - 0.5, last * _BINS_A_STEP + 1) / _BINS_A_STEP
    else:
        margin = 0.05 * (high - low) or 0.5
        edges = np.linspace(low - margin, high + margin, 121)
    counts, _ = np.histogram(view.samples, edges)
    return {
        "round": number,
        "on-lattice": view.on_lattice,
        "low": float(edges[0]),
        "high": float(edges[-1]),
        "counts": counts.tolist(),
    }


def is_lost(row: Row) -> bool:
    """Whether the loss has stopped being a number."""
    return row["loss"] is not None and not math.isfinite(row["loss"])
