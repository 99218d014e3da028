"""The update that waits in `context.state` from one message to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, RecordDict

from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Window, make_compression
from flower_aircomp.plugin.messages import Request
from flower_aircomp.uplink.compressing import expand
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.update import Measured, Update

_VALUES, _NOTES = "aircomp-update", "aircomp-update-notes"


@dataclass
class Held:
    """An update, and what it was made for."""

    run: str
    round: int
    layout: str
    update: Update
    parts: dict[str, bytes]
    """Flat and uncompressed: what was "held back", and for error feedback what was "taken"."""
    limits: list[float] = field(default_factory=list)
    """Where each tensor was clipped when it was last sent; empty if it was not."""

    @classmethod
    def of(cls, request: Request, layout: Layout, measured: Measured) -> Self:
        """A fresh update."""
        parts = {"held back": measured.held_back, "taken": measured.taken}
        kept = {name: values.tobytes() for name, values in parts.items() if values is not None}
        return cls(request.run, request.round, layout.digest, measured.update, kept)

    @classmethod
    def load(cls, state: RecordDict) -> Self | None:
        """The update that `state` holds, if any."""
        if _NOTES not in state:
            return None
        notes = cast(Mapping[str, Any], state[_NOTES])
        parts = {name: array.data for name, array in state.array_records[_VALUES].items()}
        chunks = [parts.pop(str(index)) for index in range(sum(map(str.isdecimal, parts)))]
        update = Update(list(notes["starts"]), chunks)
        limits = list(notes.get("limits", []))
        return cls(notes["run"], notes["round"], notes["layout"], update, parts, limits)

    def save(self, state: RecordDict) -> None:
        """Keep the update in `state`, without copying it."""
        parts = {str(index): chunk for index, chunk in enumerate(self.update.chunks)} | self.parts
        state[_VALUES] = ArrayRecord(
            {name: Array("float32", (len(data) // 4,), "raw", data) for name, data in parts.items()}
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

    def unsent(self, request: Request, layout: Layout) -> Values | None:
        """What was held back, and with error feedback whatever else the model did not take in."""
        # If a later update was used, its save was lost, and it had this one in it.
        if (self.run, self.layout) != (
            request.run,
            layout.digest,
        ) or request.last_used > self.round:
            return None
        parts = {name: np.frombuffer(data, np.float32) for name, data in self.parts.items()}
        held_back, compression = parts.get("held back"), make_compression(request.compression)
        if not request.error_feedback:
            return held_back
        if request.last_used < self.round:
            lost = (
                parts["taken"] if parts else np.frombuffer(b"".join(self.update.chunks), np.float32)
            )
        elif self.limits and compression.linear:
            whole = Window(layout.starts[-1], request.seed, self.round)
            lost, _ = expand(compression, whole, self.update.beyond(self.limits))
        else:
            return held_back
        return lost if held_back is None else lost + held_back
