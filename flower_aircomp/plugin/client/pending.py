"""The update that waits from one message to the next."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Window, make_compression
from flower_aircomp.plugin.client.storage import Storage
from flower_aircomp.plugin.messages import Request
from flower_aircomp.uplink.feedback import with_error_feedback
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.sender.update import Measured, Update


@dataclass
class Pending:
    """An update, and what it was made for."""

    run: str
    round: int
    layout: str
    update: Update
    parts: dict[str, bytes]
    """Flat and uncompressed: what was "held back", what was "taken", and the "fresh" update."""
    private: bool
    """Whether nothing may be told of it, or carried over of what is clipped."""
    seconds: float | None
    """How long it may be needed; None if something of it is carried over."""
    limits: list[float] = field(default_factory=list)
    """Where each tensor was clipped when it was last sent; empty if it was not."""

    @classmethod
    def of(cls, request: Request, layout: Layout, measured: Measured) -> Self:
        """A fresh update."""
        parts = {"held back": measured.held_back, "taken": measured.taken}
        kept = {name: values.tobytes() for name, values in parts.items() if values is not None}
        seconds = None if kept or request.wanted.error_feedback else request.hold_seconds
        kept |= {"fresh": b"".join(measured.fresh.chunks)} if measured.fresh else {}
        return cls(
            request.run,
            request.round,
            layout.digest,
            measured.update,
            kept,
            bool(request.wanted.clip),
            seconds,
        )

    @property
    def fresh(self) -> Update:
        """The update before the carry and the compression."""
        own = self.parts.get("fresh")
        return Update([0, len(own) // 4], [own]) if own else self.update

    @classmethod
    def load(cls, storage: Storage) -> Self | None:
        """The update in storage, if any."""
        if (stored := storage.get()) is None:
            return None
        notes, parts = stored
        chunks = [parts.pop(str(index)) for index in range(sum(map(str.isdecimal, parts)))]
        return cls(update=Update(notes.pop("starts"), chunks), parts=parts, **notes)

    def save(self, storage: Storage) -> None:
        """Put the update in storage."""
        notes = {
            name: getattr(self, name)
            for name in ("run", "round", "layout", "private", "seconds", "limits")
        }
        chunks = {str(index): chunk for index, chunk in enumerate(self.update.chunks)}
        storage.put(notes | {"starts": self.update.starts}, chunks | self.parts, self.seconds)

    def unsent(self, request: Request, layout: Layout) -> Values | None:
        """What was held back, and with error feedback whatever else the model did not take in."""
        # If a later update was used, its save was lost, and it had this one in it.
        if (self.run, self.layout) != (
            request.run,
            layout.digest,
        ) or request.last_used > self.round:
            return None
        parts = {name: np.frombuffer(data, np.float32) for name, data in self.parts.items()}
        if not request.wanted.error_feedback:
            return parts.get("held back")
        return with_error_feedback(
            make_compression(request.compression),
            Window(layout.starts[-1], request.seed, self.round),
            self.update,
            parts.get("held back"),
            parts.get("taken"),
            self.limits,
            used=request.last_used == self.round,
        )
