"""The strategy's connection to an emulator: the one it was given, its own, or none inline."""

import contextlib
import os
import weakref

from flower_aircomp.channels.slot import SlotSpec
from flower_aircomp.emulator import wire
from flower_aircomp.emulator.connection import Target
from flower_aircomp.emulator.process import EmulatorProcess
from flower_aircomp.emulator.receiver import EmulatorSum, Receiver
from flower_aircomp.emulator.slot_specs import write_spec
from flower_aircomp.plugin import in_process
from flower_aircomp.plugin.in_process import InlineSum

_FIRST_CONTACT_SECONDS = 3.0

Ticketed = EmulatorSum | InlineSum
"""An open slot that gives each client a ticket."""


class EmulatorLink:
    """A round's `Medium`. It connects on first use.

    Flower has no teardown hook, so it also closes when collected.
    """

    def __init__(self, address: str, patience: float) -> None:
        self._address = address
        self._patience = patience
        self._receiver: Receiver | None = None
        self._opened = contextlib.ExitStack()
        weakref.finalize(self, self._opened.close)

    def connect(self) -> None:
        """A wrong address, token or certificate fails here, within seconds."""
        if not in_process.is_active():
            self._connected()

    def open(self, spec: SlotSpec) -> Ticketed:
        """A slot, which the caller releases."""
        if in_process.is_active():
            return InlineSum(spec)
        return self._connected().open(write_spec(spec))

    def _connected(self) -> Receiver:
        if self._receiver is None:
            if address := self._address or os.environ.get(wire.ADDRESS_VARIABLE):
                target = Target.from_environment(address)
                token = os.environ.get(wire.TOKEN_VARIABLE, "")
            else:
                emulator = self._opened.enter_context(EmulatorProcess())
                emulator.wait_until_ready()
                target = emulator.target
                token = emulator.token
            receiver = Receiver(target, token, self._patience)
            self._opened.callback(receiver.close)
            receiver.status(min(_FIRST_CONTACT_SECONDS, self._patience))
            self._receiver = receiver
        return self._receiver

    def close(self) -> None:
        """Disconnect, and stop an emulator of our own."""
        self._receiver = None
        self._opened.close()
