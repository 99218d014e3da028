"""The strategy's side of the emulator."""

import contextlib
import threading
import time
from typing import Any

import grpc
import numpy as np
from numpy.typing import NDArray

from flower_aircomp.channels import slot
from flower_aircomp.channels.slot import Power
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.emulator.connection import EmulatorError, Target
from flower_aircomp.emulator.emulator_pb2_grpc import EmulatorStub
from flower_aircomp.emulator.framing import SERVICE, read_samples
from flower_aircomp.emulator.wire import MESSAGE_SAMPLES, check_token

_CALL_SECONDS = 60.0
_TRANSIENT = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.CANCELLED,
)


class LostByEmulatorError(EmulatorError, slot.SlotLostError):
    """The emulator no longer has the slot: it was restarted, or the slot expired."""


class Receiver:
    """A connection that opens and reads slots. It waits `patience` seconds for a lost emulator."""

    def __init__(self, target: Target, token: str, patience: float) -> None:
        self.target = target
        self._patience = patience
        self._metadata = (("authorization", f"Bearer {check_token(token)}".strip()),)
        self._channel = target.connect()
        self._stub = EmulatorStub(self._channel)
        self._stub.Fetch = self._channel.unary_unary(
            f"/{SERVICE.full_name}/Fetch", pb.FetchRequest.SerializeToString, read_samples
        )

    def call(self, method: str, request: Any, patience: float | None = None) -> Any:
        """Make a call, again and again while the emulator is away. All of them can be repeated."""
        deadline = time.monotonic() + (self._patience if patience is None else patience)
        while True:
            timeout = min(max(deadline - time.monotonic(), 2), _CALL_SECONDS)
            try:
                return getattr(self._stub, method)(
                    request, timeout=timeout, metadata=self._metadata
                )
            except grpc.RpcError as error:
                failure = self.target.explain(error)
            if failure.status == grpc.StatusCode.NOT_FOUND:
                raise LostByEmulatorError(str(failure), failure.status)
            if failure.status not in _TRANSIENT or time.monotonic() >= deadline:
                raise failure
            time.sleep(0.1)

    def status(self, patience: float | None = None) -> pb.StatusReply:
        """Ask what the emulator holds. This also shows that the address and the token are right."""
        reply: pb.StatusReply = self.call("Status", pb.Empty(), patience)
        return reply

    def open(self, request: pb.OpenRequest) -> "EmulatorSum":
        """Open a slot, which the caller releases."""
        return EmulatorSum(self, self.call("Open", request))

    def close(self) -> None:
        """Close the connection."""
        self._channel.close()


class EmulatorSum:
    """An open slot, whose lease is renewed until it is released or this process dies."""

    def __init__(self, receiver: Receiver, reply: pb.OpenReply) -> None:
        self._receiver = receiver
        self._id = pb.SlotId(id=reply.id)
        self.grants = {grant.client: grant for grant in reply.grants}
        self.address = receiver.target.address
        self.tls = receiver.target.tls
        self._released = threading.Event()
        threading.Thread(target=self._renew, args=[reply.lease_seconds / 4], daemon=True).start()

    def _renew(self, interval: float) -> None:
        while not self._released.wait(interval):
            try:
                self._receiver.call("Renew", self._id, patience=0)
            except (LostByEmulatorError, ValueError):  # gRPC's error for a closed channel
                return
            except EmulatorError:
                continue

    def ticket(self, client: int) -> str:
        """Return the ticket that lets a client transmit, once."""
        return self.grants[client].ticket

    def close(self) -> dict[int, Power]:
        """End the transmissions, and list those heard."""
        heard = self._receiver.call("Close", self._id).heard
        return {entry.client: Power(entry.mean_power, entry.peak_power) for entry in heard}

    def read(self, start: int, count: int, ideal: bool = False) -> NDArray[np.float32]:
        """Fetch `count` received samples of a closed slot, from position `start` on."""
        parts = []
        for first in range(start, start + max(count, 1), MESSAGE_SAMPLES):
            size = min(MESSAGE_SAMPLES, start + count - first)
            request = pb.FetchRequest(id=self._id.id, start=first, count=size, ideal=ideal)
            parts.append(np.frombuffer(self._receiver.call("Fetch", request), "<f4"))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def release(self) -> None:
        """Free the slot. If the emulator cannot be told, the lease will do it."""
        if not self._released.is_set():
            self._released.set()
            with contextlib.suppress(EmulatorError):
                self._receiver.call("Release", self._id, patience=0)
