"""An uplink whose air is the emulator, and whose senders are Flower's nodes."""

import contextlib
import logging
from collections.abc import Iterable

from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.emulator.connection import EmulatorError
from flower_aircomp.emulator.receiver import RemoteSlot
from flower_aircomp.plugin.in_process import InProcessSlot
from flower_aircomp.plugin.messages import Order
from flower_aircomp.plugin.server.nodes.medium import EmulatorLink
from flower_aircomp.plugin.server.nodes.replies import Member
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.observers.exact_mean import ExactSlot, TotalError
from flower_aircomp.uplink.receiver.slot import Uplink
from flower_aircomp.uplink.scaling.scale import Scale
from flower_aircomp.uplink.sender.sending import Plan

log = logging.getLogger("flwr")


class Slot:
    """Opens the slot that `uplink` plans for `members`. The caller releases it.

    With diagnostics it opens the exact slot too, for updates of about this weighted `peak`.
    """

    def __init__(
        self,
        link: EmulatorLink,
        settings: AirSettings,
        uplink: Uplink,
        layout: Layout,
        members: Iterable[Member],
        peak: float,
    ) -> None:
        self._settings, self._layout, self.uplink = settings, layout, uplink
        by_key = {member.key: member for member in members}
        self.invited = [by_key[key] for key in uplink.weights]
        self.selected = [by_key[key] for key in uplink.selected]
        self.remote = link.open(uplink.spec)
        self._exact: tuple[ExactSlot, RemoteSlot | InProcessSlot] | None = None
        if settings.diagnostics and self.invited and layout.starts[-1]:
            exact = ExactSlot(layout.starts[-1], uplink.spec.round, uplink.weights, peak)
            try:
                self._exact = exact, link.open(exact.spec)
            except EmulatorError as error:
                log.warning("This round has no aircomp-total-mse: %s", error)

    def orders(self, scale: Scale) -> dict[int, Order]:
        """By node, what each client needs in order to transmit."""
        orders: dict[int, Order] = {}
        if self._exact:
            exact, remote = self._exact
            for member in self.invited:
                orders[member.node] = self._order(NO_CODE, exact.plan(member.key), remote, member)
        for member in self.selected:
            plan, then = self.uplink.plan(member.key, scale), orders.get(member.node)
            orders[member.node] = self._order(self._settings.code, plan, self.remote, member, then)
        return orders

    def _order(
        self,
        code: str,
        plan: Plan,
        remote: RemoteSlot | InProcessSlot,
        member: Member,
        then: Order | None = None,
    ) -> Order:
        return Order(
            code=code,
            plan=plan,
            weight=member.weight,
            layout=self._layout.digest,
            emulator=remote.address,
            tls=remote.tls,
            ticket=remote.ticket(member.key),
            timeout=self._settings.transmit_timeout,
            then=then,
        )

    def total_error(self, peak: float) -> TotalError | None:
        """Close the exact slot. A round with a fault has no exact mean."""
        with contextlib.suppress(EmulatorError):
            if self._exact:
                exact, remote = self._exact
                mean = exact.mean(remote.read, remote.close(), peak)
                return None if mean is None else TotalError(mean, self._layout.starts)
        return None

    def release(self) -> None:
        """Free both slots."""
        self.remote.release()
        if self._exact:
            self._exact[1].release()
