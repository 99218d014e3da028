"""Telling the user how work goes."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from flower_aircomp.base.events.event import RunWarning

Advance = Callable[[float, float | None], None]
"""Is called with what is done, and the total."""


def note(text: str) -> None:
    """Tell the user something, apart from the results."""
    print(text, file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Advance]:
    """Show a bar on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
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
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def as_line(warning: RunWarning | str) -> str:
    """Return a warning as the command line shows it."""
    return f"Warning: {warning}"


def note_warning(warning: RunWarning) -> None:
    """Print a warning to standard error."""
    note(as_line(warning))
