"""The update that waits in `context.state` from one message to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, RecordDict

from flower_aircomp.codes.frame import Values
from flower_aircomp.plugin.messages import Request
from flower_aircomp.uplink.update import Update

_VALUES, _NOTES = "aircomp-update", "aircomp-update-notes"


@dataclass
class Held:
    """An update, and what it was made for."""

    run: str
    round: int
    layout: str
    update: Update
    limits: list[float] = field(default_factory=list)
    """Where each tensor was clipped when it was last sent; empty if it was not."""

    @classmethod
    def load(cls, state: RecordDict) -> Self | None:
        """The update that `state` holds, if any."""
        if _NOTES not in state:
            return None
        notes = cast(Mapping[str, Any], state[_NOTES])
        arrays = state.array_records[_VALUES]
        update = Update(list(notes["starts"]), [arrays[str(i)].data for i in range(len(arrays))])
        limits = list(notes.get("limits", []))
        return cls(notes["run"], notes["round"], notes["layout"], update, limits)

    def save(self, state: RecordDict) -> None:
        """Keep the update in `state`, without copying it."""
        state[_VALUES] = ArrayRecord(
            {
                str(index): Array("float32", (len(chunk) // 4,), "raw", chunk)
                for index, chunk in enumerate(self.update.chunks)
            }
        )
        state[_NOTES] = notes = ConfigRecord(
            {"run": self.run, "round": self.round, "layout": self.layout}
        )
        notes["starts"] = self.update.starts
        if self.limits:
            notes["limits"] = self.limits

    @staticmethod
    def drop(state: RecordDict) -> None:
        """Take the update out of `state`."""
        state.pop(_VALUES, None)
        state.pop(_NOTES, None)

    def unsent(self, request: Request, layout: str) -> Values | None:
        """What the model has not taken in: all of it, what clipping cut off, or nothing."""
        # If a later update was used, its save was lost, and it had this one in it.
        if (self.run, self.layout) != (request.run, layout) or request.last_used > self.round:
            return None
        if request.last_used < self.round:
            return np.frombuffer(b"".join(self.update.chunks), np.float32)
        return self.update.beyond(self.limits) if self.limits else None
