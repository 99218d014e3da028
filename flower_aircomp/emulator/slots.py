"""The emulator's open slots: who is invited, who was heard, and the room they take."""

import asyncio
import logging
import secrets
import threading
import time
from dataclasses import dataclass

from grpc import StatusCode

from flower_aircomp.channels.slot import SignalSum, SlotSpec
from flower_aircomp.channels.superposition import Superposition
from flower_aircomp.channels.transmission import Transmission
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.limits import Limits
from flower_aircomp.emulator.slot_specs import read_spec

log = logging.getLogger(__name__)


class RefusalError(Exception):
    """A call that the emulator will not serve."""

    def __init__(self, status: StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True)
class Invitation:
    """A selected client's place in a slot."""

    slot: "HostedSum"
    client: int


class HostedSum:
    """An open slot: its sum, its tickets and its lease."""

    def __init__(self, spec: SlotSpec, reserved: int) -> None:
        self.id = secrets.token_hex(16)
        self.spec = spec
        self.reserved = reserved
        self.renewed = time.monotonic()
        self.ended = asyncio.Event()
        """Set when no more transmissions are taken, to wake those under way."""
        self.air = SignalSum(spec)
        self.invitations = {
            secrets.token_hex(16): Invitation(self, client) for client in spec.arrivals
        }
        self.closed = False
        self._lock = threading.Lock()

    def check_open_to(self, invitation: Invitation) -> None:
        """Refuse a second transmission, and a late one."""
        if invitation.client in self.air.heard:
            raise RefusalError(StatusCode.ALREADY_EXISTS, "the ticket has been used")
        if self.ended.is_set():
            raise RefusalError(StatusCode.FAILED_PRECONDITION, "the slot has closed")

    def commit(self, invitation: Invitation, transmission: Transmission) -> None:
        """Add a whole transmission and list its client, as one step."""
        with self._lock:
            self.check_open_to(invitation)
            self.air.add(invitation.client, transmission)

    def close(self) -> list[pb.Heard]:
        """Once `ended` is set: wait for a commit under way, and list those heard."""
        with self._lock:
            self.closed = True
            return [
                pb.Heard(client=client, mean_power=power.mean, peak_power=power.peak)
                for client, power in sorted(self.air.heard.items())
            ]


class HostedSums:
    """All open slots, held within the limits."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._slots: dict[str, HostedSum] = {}
        self._invitations: dict[str, Invitation] = {}

    def status(self) -> pb.StatusReply:
        """Report how many slots are open, and how much memory they reserve."""
        reserved = sum(slot.reserved for slot in self._slots.values())
        return pb.StatusReply(open_slots=len(self._slots), reserved_bytes=reserved)

    def open(self, request: pb.OpenRequest) -> HostedSum:
        """Check a request, and only then make its slot."""
        spec = read_spec(request)
        slot = HostedSum(spec, self._reserve(spec))
        self._slots[slot.id] = slot
        self._invitations.update(slot.invitations)
        return slot

    def _reserve(self, spec: SlotSpec) -> int:
        """Return the bytes that a slot may need, or refuse it if it exceeds a limit."""
        limits = self.limits
        status = self.status()
        uploads = min(limits.max_uploads, len(spec.arrivals))
        needed = spec.sums * Superposition.BYTES_A_SAMPLE * spec.length
        needed += uploads * 4 * spec.signal_length
        if spec.length > limits.max_length:
            reason = f"a slot of {spec.length} uses is above --max-length {limits.max_length}"
        elif status.open_slots >= limits.max_slots:
            reason = f"{status.open_slots} slots are open, which is --max-slots"
        elif status.reserved_bytes + needed > limits.max_memory_gib * 2**30:
            reason = (
                f"the slot may need {needed / 2**30:.3g} GiB, "
                f"and {status.reserved_bytes / 2**30:.3g} "
                f"of --max-memory-gib {limits.max_memory_gib:g} are taken"
            )
        else:
            return needed
        raise RefusalError(StatusCode.RESOURCE_EXHAUSTED, reason)

    def find(self, slot_id: str) -> HostedSum:
        """The slot of this id, with its lease renewed."""
        if slot_id not in self._slots:
            raise RefusalError(StatusCode.NOT_FOUND, "no such slot: it expired, or was never here")
        self._slots[slot_id].renewed = time.monotonic()
        return self._slots[slot_id]

    def invitation(self, ticket: str) -> Invitation:
        """The invitation that a ticket is for."""
        if ticket not in self._invitations:
            raise RefusalError(StatusCode.PERMISSION_DENIED, "the ticket is for no open slot")
        return self._invitations[ticket]

    def release(self, slot_id: str) -> None:
        """Forget a slot, if it is there."""
        if slot := self._slots.pop(slot_id, None):
            slot.ended.set()
            for ticket in slot.invitations:
                del self._invitations[ticket]
            slot.invitations.clear()  # they point back, which would keep the sum in memory

    def expire(self) -> None:
        """Release the slots whose lease has run out."""
        oldest = time.monotonic() - self.limits.lease_seconds
        for slot in [slot for slot in self._slots.values() if slot.renewed < oldest]:
            log.warning("A slot expired: its strategy has stopped renewing it.")
            self.release(slot.id)
