"""The orders by which nodes transmit: in a round's slot, and in the diagnostics' exact one."""

import contextlib
import logging
from typing import Any, NamedTuple

from numpy.typing import NDArray

from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.emulator.connection import EmulatorError
from flower_aircomp.plugin.messages import Grant, Order, TransmitterSpec
from flower_aircomp.plugin.server.nodes.medium import EmulatorLink, Ticketed
from flower_aircomp.uplink.observers.exact_mean import ExactMeanPlan
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan

log = logging.getLogger("flwr")


class _Exact(NamedTuple):
    slot: ExactMeanPlan
    air: Ticketed


class Orders:
    """Writes each slot's orders, and holds the diagnostics' slot that goes with the last."""

    def __init__(
        self, settings: AirSettings, transmitter: TransmitterSpec, link: EmulatorLink
    ) -> None:
        self._settings = settings
        self._transmitter = transmitter
        self._link = link
        self._exact: _Exact | None = None

    def write(self, slot: SlotPlan, air: Ticketed, peak: float) -> dict[int, Order]:
        """Return an order for each client that is to send. Their weighted `peak` is a guess."""
        self.release()
        exact = self._exact = self._open_exact(slot, peak)
        selected = set(slot.selected)
        orders = {}
        for client in slot.weights if exact else slot.selected:
            signal = (
                Grant(plan=slot.plan(client), ticket=air.ticket(client))
                if client in selected
                else None
            )
            orders[client] = Order(
                transmitter=self._transmitter,
                round=slot.round,
                client=client,
                weight=slot.weights[client],
                layout=slot.layout.digest,
                emulator=air.address,
                tls=air.tls,
                timeout=self._settings.transmit_timeout,
                signal=signal,
                exact=exact
                and Grant(plan=exact.slot.plan(client), ticket=exact.air.ticket(client)),
            )
        return orders

    def _open_exact(self, slot: SlotPlan, peak: float) -> _Exact | None:
        count = slot.layout.starts[-1]
        if not (self._settings.diagnostics and count):
            return None
        exact = ExactMeanPlan(count, slot.round, slot.weights, peak)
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
