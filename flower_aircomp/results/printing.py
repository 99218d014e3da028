"""Tables and numbers, for people and for programs."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

from flower_aircomp.base.text.tables import strict_json, to_csv

MSE_NOTE = "mse is that of the mean update, from the channel alone: without quantization."


class Format(StrEnum):
    """How rows are printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def as_text(value: Any) -> str:
    """Return a value as a table prints it for people."""
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def print_rows(rows: Sequence[Mapping[str, Any]], form: Format = Format.TABLE) -> None:
    """Print rows with the same keys. A table is never wrapped or cut, so specs can be pasted."""
    if form is not Format.TABLE:
        as_json = "[\n" + ",\n".join(map(strict_json, rows)) + "\n]\n"
        print(as_json if form is Format.JSON else to_csv(rows), end="")
        return
    columns = []
    for key in rows[0]:
        texts = [key, *(as_text(row[key]) for row in rows)]
        align = str.ljust if isinstance(rows[0][key], str) else str.rjust
        columns.append([align(text, max(map(len, texts))) for text in texts])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())
