"""The update that waits from one message to the next."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from flower_aircomp.codes.frame import Values
from flower_aircomp.plugin.client.storage import Storage
from flower_aircomp.plugin.messages import Body, Request
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.transmitter.announcement import Shared
from flower_aircomp.uplink.transmitter.sending import Plan
from flower_aircomp.uplink.transmitter.transmitter import Fate, Transmitter
from flower_aircomp.uplink.transmitter.update import Prepared, Update

_FLAT_PARTS = ("carried", "held_back", "taken")
_NOTES = ("run", "round", "layout", "seconds", "reference")


class _Sent(Body):
    plan: Plan | None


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
    reference: str = ""
    """Under difference coding: the mark of the last plan that is in what it `carried`."""
    plan: Plan | None = None
    """By which it was last sent, if its feedback needs that."""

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
        dtypes = notes.pop("dtypes")
        flat = {name: np.frombuffer(parts[name], dtype) for name, dtype in dtypes.items()}
        plan = _Sent.model_validate_json(notes.pop("sent")).plan
        shared = Shared.from_json(notes.pop("shared"))
        return cls(
            prepared=Prepared(update, fresh=fresh, shared=shared, **flat), plan=plan, **notes
        )

    def save(self, storage: Storage) -> None:
        """Put the update in storage."""
        prepared = self.prepared
        notes = {name: getattr(self, name) for name in _NOTES}
        notes["starts"] = prepared.update.starts
        notes["sent"] = _Sent(plan=self.plan).model_dump_json()
        notes["shared"] = prepared.shared.to_json()
        notes["dtypes"] = {}
        parts = {str(index): chunk for index, chunk in enumerate(prepared.update.chunks)}
        for name in _FLAT_PARTS:
            values = getattr(prepared, name)
            if values is not None:
                parts[name] = values.tobytes()
                notes["dtypes"][name] = values.dtype.str
        if prepared.fresh and prepared.fresh is not prepared.update:
            parts["fresh"] = b"".join(prepared.fresh.chunks)
        storage.put(notes, parts, self.seconds)

    def completed(self, plan: Plan) -> Plan:
        """A plan from a message, with what the code shared in that round's request."""
        return replace(plan, frame=replace(plan.frame, shared=self.prepared.shared.code))

    def carry(self, transmitter: Transmitter, request: Request, layout: Layout) -> Values | None:
        """What goes into the update that is now requested. The request tells this one's fate."""
        if self.run != request.run or self.layout != layout.digest:
            return None
        if transmitter.settings.difference_coding:
            fate = self._fate_by_marks(request)
        else:
            fate = self._fate_by_rounds(request)
        if fate is None:
            return None
        plan = self.completed(self.plan) if self.plan else None
        return transmitter.carry_after(self.prepared, layout, self.round, fate, plan)

    def _fate_by_rounds(self, request: Request) -> Fate | None:
        if request.last_used > self.round:  # a later update had this one in it, and was not saved
            return None
        if request.last_used == self.round:
            return Fate.USED
        # If its reply was late or lost, the others have stood in for it in that round's mean.
        is_left_out = request.last_idle == self.round or request.last_invited < self.round
        return Fate.IDLE if is_left_out else Fate.UNUSED

    def _fate_by_marks(self, request: Request) -> Fate | None:
        """None unless the server has a reference of this client, and the client has the same."""
        if self.plan and self.plan.mark == request.reference:
            return Fate.USED
        return Fate.UNUSED if request.reference and request.reference == self.reference else None
