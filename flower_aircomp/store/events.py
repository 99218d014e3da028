"""A file of events, by which a run's processes tell the launcher of warnings and failures.

events.jsonl has a line for each event, with its `kind`, its `fields` and its `text`. The text is
for a release that no longer knows the kind.
"""

import contextlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from flower_aircomp.base.events import (  # noqa: F401  (each declares kinds that may be stored)
    data,
    failures,
    flower,
    launching,
    radio,
    results,
    rounds,
)
from flower_aircomp.base.events.event import KINDS, Event, StoredWarning
from flower_aircomp.base.text.tables import strict_json
from flower_aircomp.store.files import append_line, write_text

FILE_NAME = "events.jsonl"


class EventFile:
    """The events in one file. Several processes may add to it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def add(self, event: Event) -> None:
        """Append an event."""
        fields = {
            name: value if isinstance(value, str) else np.asarray(value).item()
            for name, value in vars(event).items()
        }
        finite = json.loads(strict_json(fields))
        record = {"kind": type(event).__name__, "fields": finite, "text": str(event)}
        append_line(self.path, json.dumps(record))

    def read(self) -> list[Event]:
        """Return the events in the order in which they came."""
        return [_event_of(record) for record in self._records()]

    def texts(self) -> set[str]:
        """Return the sentences with which the events were stored."""
        return {record["text"] for record in self._records()}

    def remove(self, is_outdated: Callable[[Event], bool]) -> None:
        """Take some events out."""
        kept = [record for record in self._records() if not is_outdated(_event_of(record))]
        if self.path.exists():
            write_text(self.path, "".join(json.dumps(record) + "\n" for record in kept))

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for line in self.path.read_bytes().splitlines() if self.path.exists() else ():
            with contextlib.suppress(ValueError):  # it is being written, or a kill cut it short
                records.append(json.loads(line))
        return records


def _event_of(record: dict[str, Any]) -> Event:
    if None in record["fields"].values():  # JSON has no number for what is not finite
        return StoredWarning(record["text"])
    try:
        return KINDS[record["kind"]](**record["fields"])
    except (KeyError, TypeError):
        return StoredWarning(record["text"])
