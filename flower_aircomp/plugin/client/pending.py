"""The update that waits from one message to the next."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from flower_aircomp.codes.frame import Values
from flower_aircomp.plugin.client.storage import Storage
from flower_aircomp.plugin.messages import Request
from flower_aircomp.uplink.feedback import Cut
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.sender.sender import Fate, Sender
from flower_aircomp.uplink.sender.update import Prepared, Update

_FLAT_PARTS = ("carried", "held_back", "taken")


@dataclass(frozen=True)
class Pending:
    """An update, and what it was made for."""

    run: str
    round: int
    layout: str
    """The digest of its layout."""
    prepared: Prepared
    seconds: float | None
    """How long it may be needed; None if something of it is carried over."""
    cut: Cut = dataclasses.field(default_factory=Cut)
    """What was left out when it was last sent."""

    @classmethod
    def load(cls, storage: Storage) -> Self | None:
        """The update in storage, if any. Its `fresh` is always there."""
        stored = storage.get()
        if stored is None:
            return None
        notes, parts = stored
        chunks = [parts[str(index)] for index in range(sum(map(str.isdecimal, parts)))]
        update = Update(notes.pop("starts"), chunks)
        fresh = update
        if "fresh" in parts:
            fresh = Update([0, len(parts["fresh"]) // 4], [parts["fresh"]])
        flat = {name: np.frombuffer(parts[name], np.float32) for name in parts.keys() & _FLAT_PARTS}
        cut = Cut(**notes.pop("cut"))
        return cls(prepared=Prepared(update, fresh=fresh, **flat), cut=cut, **notes)

    def save(self, storage: Storage) -> None:
        """Put the update in storage."""
        prepared = self.prepared
        notes = {name: getattr(self, name) for name in ("run", "round", "layout", "seconds")}
        notes |= {"starts": prepared.update.starts, "cut": dataclasses.asdict(self.cut)}
        parts = {str(index): chunk for index, chunk in enumerate(prepared.update.chunks)}
        for name in _FLAT_PARTS:
            values = getattr(prepared, name)
            if values is not None:
                parts[name] = values.tobytes()
        if prepared.fresh and prepared.fresh is not prepared.update:
            parts["fresh"] = b"".join(prepared.fresh.chunks)
        storage.put(notes, parts, self.seconds)

    def carry(self, sender: Sender, request: Request, layout: Layout) -> Values | None:
        """What goes into the update that is now requested. The request tells this one's fate."""
        if self.run != request.run or self.layout != layout.digest:
            return None
        if request.last_used > self.round:  # a later update had this one in it, and was not saved
            return None
        fate = Fate.UNUSED
        if request.last_used == self.round:
            fate = Fate.USED
        elif request.last_idle == self.round:
            fate = Fate.IDLE
        return sender.carry_after(self.prepared, layout, self.round, fate, self.cut)
