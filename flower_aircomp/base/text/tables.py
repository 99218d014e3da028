"""Rows as text for other programs."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def strict_json(row: Mapping[str, Any]) -> str:
    """Write a flat dict as JSON, which has no NaN or infinity: they become null."""
    return json.dumps(
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()},
        allow_nan=False,
    )


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Write rows as CSV, with an apostrophe before text that a spreadsheet would run."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{value}" if risky else value

    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    return "".join(_csv_line(map(cell, line)) for line in lines)


def _csv_line(cells: Iterable[Any]) -> str:
    """Write one line of CSV."""
    text = io.StringIO()
    # Python quotes a carriage return only if that is part of its line ending.
    csv.writer(text, lineterminator="\r\n").writerow(cells)
    return text.getvalue().removesuffix("\r\n") + "\n"
