"""The update that waits from one message to the next."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Window, make_compression
from flower_aircomp.plugin.client.shelf import Shelf
from flower_aircomp.plugin.messages import Request
from flower_aircomp.uplink.compressing import expand
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.update import Measured, Update


@dataclass
class Held:
    """An update, and what it was made for."""

    run: str
    round: int
    layout: str
    update: Update
    parts: dict[str, bytes]
    """Flat and uncompressed: what was "held back", and for error feedback what was "taken"."""
    seconds: float | None
    """How long it may be needed; None if something of it is carried over."""
    limits: list[float] = field(default_factory=list)
    """Where each tensor was clipped when it was last sent; empty if it was not."""

    @classmethod
    def of(cls, request: Request, layout: Layout, measured: Measured) -> Self:
        """A fresh update."""
        parts = {"held back": measured.held_back, "taken": measured.taken}
        kept = {name: values.tobytes() for name, values in parts.items() if values is not None}
        return cls(
            request.run,
            request.round,
            layout.digest,
            measured.update,
            kept,
            None if kept or request.error_feedback else request.hold_seconds,
        )

    @classmethod
    def load(cls, shelf: Shelf) -> Self | None:
        """The update on the shelf, if any."""
        if (stored := shelf.get()) is None:
            return None
        notes, parts = stored
        chunks = [parts.pop(str(index)) for index in range(sum(map(str.isdecimal, parts)))]
        return cls(update=Update(notes.pop("starts"), chunks), parts=parts, **notes)

    def save(self, shelf: Shelf) -> None:
        """Put the update on the shelf."""
        notes = {
            name: getattr(self, name) for name in ("run", "round", "layout", "seconds", "limits")
        }
        chunks = {str(index): chunk for index, chunk in enumerate(self.update.chunks)}
        shelf.put(notes | {"starts": self.update.starts}, chunks | self.parts, self.seconds)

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
