"""Tables, numbers and progress."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import StrEnum
from typing import Any

MSE_NOTE = "mse is that of the mean update, from the channel alone: without quantization."


class Format(StrEnum):
    """How rows are printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def note(text: str) -> None:
    """Tell the user something, apart from the results."""
    print(text, file=sys.stderr, flush=True)


def cell(value: Any) -> str:
    """A value for people to read."""
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def print_rows(rows: Sequence[Mapping[str, Any]], form: Format = Format.TABLE) -> None:
    """Print rows with the same keys. A table is never wrapped or cut, so specs can be pasted."""
    if form is not Format.TABLE:
        from flower_aircomp.experiments.storage import strict_json, to_csv

        as_json = "[\n" + ",\n".join(map(strict_json, rows)) + "\n]\n"
        print(as_json if form is Format.JSON else to_csv(rows), end="")
        return
    columns = []
    for key in rows[0]:
        texts = [key, *(cell(row[key]) for row in rows)]
        align = str.ljust if isinstance(rows[0][key], str) else str.rjust
        columns.append([align(text, max(map(len, texts))) for text in texts])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, float | None], None]]:
    """A bar on standard error, if that is a terminal. Call it with what is done, and the total."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns,
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        disable=not sys.stderr.isatty(),
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
