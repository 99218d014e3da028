"""Slots for a server and clients that share a process, in place of the emulator's."""

import contextlib
import secrets
import time
from collections.abc import Iterator

import numpy as np

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.channels.slot import Power, SignalSum, SlotSpec
from flower_aircomp.uplink.transmitter.sending import Sending

ADDRESS = "in process"
"""Stands where an order would name the emulator."""

_open: dict[str, SignalSum] = {}
_users: list[None] = []
_deadlines: list[float] = []


@contextlib.contextmanager
def activated() -> Iterator[None]:
    """In this context, strategies open their slots here."""
    _users.append(None)
    try:
        yield
    finally:
        _users.pop()


@contextlib.contextmanager
def closing_at(deadline: float) -> Iterator[None]:
    """In this context, a signal that comes after this time of `time.monotonic` is too late."""
    _deadlines.append(deadline)
    try:
        yield
    finally:
        _deadlines.pop()


def is_active() -> bool:
    """Whether this is within `activated`."""
    return bool(_users)


class InlineSum:
    """As the emulator's `EmulatorSum`. Its clients share one ticket."""

    address = ADDRESS
    tls = False

    def __init__(self, spec: SlotSpec) -> None:
        self._ticket = secrets.token_hex(8)
        self._sum = _open[self._ticket] = SignalSum(spec)
        self.read = self._sum.read

    def ticket(self, client: int) -> str:
        """What `transmit` takes."""
        return self._ticket

    def close(self) -> dict[int, Power]:
        """End the transmissions, and list those heard. The emulator tells powers in float32."""
        self.release()
        heard = sorted(self._sum.heard.items())
        return {client: Power(*np.array(power, np.float32).tolist()) for client, power in heard}

    def release(self) -> None:
        """Take no more signals."""
        _open.pop(self._ticket, None)


def transmit(ticket: str, client: int, sending: Sending) -> None:
    """Add a client's signal to an open slot, once."""
    if ticket not in _open or any(time.monotonic() > deadline for deadline in _deadlines):
        raise AirCompError("the ticket is for no open slot")
    try:
        if client not in _open[ticket].heard:
            sending.into(_open[ticket])
    except ValueError as error:
        raise AirCompError(str(error)) from error
