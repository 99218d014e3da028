"""The columns of the tables that people read: only those that apply, each in one format."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from flower_aircomp.config.metric import Tables
from flower_aircomp.config.metrics import METRICS
from flower_aircomp.results.group import SeedGroup

HEADS = {
    metric.column: metric.heading for metric in METRICS.values() if metric.tables is Tables.REPORT
}


def snr_differs(group: SeedGroup) -> bool:
    """Whether the SNR at the decoder differs from the one that was set."""
    set_db = group.runs[0].air.get("snr-db", math.nan)
    effective = group.outcomes("aircomp-effective-snr-db")
    return any(not abs(effective_db - set_db) < 0.005 for effective_db in effective)


def applying(groups: Sequence[SeedGroup], rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the keys of `HEADS` that say something of these groups, whose summaries are `rows`."""
    left_out = {key for key in HEADS if all(row[key] is None for row in rows)}
    for key in ("silenced", "discarded"):
        if not any(row[key] for row in rows):
            left_out.add(key)
    if all(row["joules"] is not None for row in rows if row["energy"]):
        left_out.add("energy")
    if not any(map(snr_differs, groups)):
        left_out.add("effective_snr_db")
    return [key for key in HEADS if key not in left_out]


def number_format(key: str, values: Sequence[float | None]) -> str:
    """Return one format for a whole column, with about three digits of its smallest value.

    >>> number_format("loss", [0.25, None, 12.0]), number_format("mse", [1e-7, 0.02])
    ('z.3f', '.2e')
    """
    sizes = [abs(value) for value in values if value and math.isfinite(value)] or [1]
    if key.endswith("_db") or key in ("heard", "silenced"):
        return "z.1f"
    if key == "discarded":
        return "g"
    if min(sizes) < 1e-3 or max(sizes) >= 1e6 or max(sizes) > 1e3 * min(sizes):
        return ".2e"
    return f"z.{max(0, 2 - math.floor(math.log10(min(sizes))))}f"


def formatted(rows: Sequence[Mapping[str, Any]], key: str) -> list[str | None]:
    """Return the values of one column as text, and None where a row has none."""
    values = [row[key] for row in rows]
    form = number_format(key, values)
    return [None if value is None else format(value, form) for value in values]
