"""The orders by which nodes transmit: in a round's slot, and in the diagnostics' exact one."""

import contextlib
import logging
from typing import Any, NamedTuple

from numpy.typing import NDArray

from flower_aircomp.emulator.connection import EmulatorError
from flower_aircomp.plugin.messages import Grant, Order
from flower_aircomp.plugin.server.nodes.medium import EmulatorLink, Ticketed
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.uplink.observers.exact_mean import ExactSlot
from flower_aircomp.uplink.receiver.slot import Slot

log = logging.getLogger("flwr")


class _Exact(NamedTuple):
    slot: ExactSlot
    air: Ticketed


class Orders:
    """Writes those of one slot after another. It holds the exact slot of the last."""

    def __init__(self, settings: AirSettings, link: EmulatorLink) -> None:
        self._settings = settings
        self._link = link
        self._exact: _Exact | None = None

    def write(self, slot: Slot, air: Ticketed, peak: float) -> dict[int, Order]:
        """By key, an order for each client that is to send. Their weighted `peak` is a guess."""
        self.release()
        exact = self._exact = self._open_exact(slot, peak)
        selected = set(slot.selected)
        orders = {}
        for key in slot.weights if exact else slot.selected:
            signal = Grant(plan=slot.plan(key), ticket=air.ticket(key)) if key in selected else None
            orders[key] = Order(
                sender=self._settings.sender_spec,
                round=slot.round,
                key=key,
                weight=slot.weights[key],
                layout=slot.layout.digest,
                emulator=air.address,
                tls=air.tls,
                timeout=self._settings.transmit_timeout,
                signal=signal,
                exact=exact and Grant(plan=exact.slot.plan(key), ticket=exact.air.ticket(key)),
            )
        return orders

    def _open_exact(self, slot: Slot, peak: float) -> _Exact | None:
        count = slot.layout.starts[-1]
        if not (self._settings.sender.keeps_fresh and count):
            return None
        exact = ExactSlot(count, slot.round, slot.weights, peak)
        try:
            return _Exact(exact, self._link.open(exact.spec))
        except EmulatorError as error:
            log.warning("This round has no aircomp-total-mse: %s", error)
            return None

    def exact_mean(self, peak: float) -> NDArray[Any] | None:
        """Close the exact slot, now that the true `peak` is known. After a fault it has no mean."""
        with contextlib.suppress(EmulatorError):
            if self._exact:
                return self._exact.slot.mean(self._exact.air.read, self._exact.air.close(), peak)
        return None

    def release(self) -> None:
        """Free the exact slot."""
        if self._exact:
            self._exact.air.release()
        self._exact = None
