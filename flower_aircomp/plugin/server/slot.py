"""An uplink whose air is the emulator, and whose senders are Flower's nodes."""

from collections.abc import Iterable

from flower_aircomp.emulator.bookings import write_booking
from flower_aircomp.emulator.receiver import Receiver
from flower_aircomp.plugin.messages import Order
from flower_aircomp.plugin.server.replies import Member
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.ranges import Scale
from flower_aircomp.uplink.uplink import Uplink


class Slot:
    """Opens a slot for `members`. The caller releases `remote`."""

    def __init__(
        self,
        receiver: Receiver,
        settings: AirSettings,
        server_round: int,
        layout: Layout,
        members: Iterable[Member],
    ) -> None:
        self._target, self._settings, self._layout = receiver.target, settings, layout
        by_key = {member.key: member for member in members}
        weights = {key: member.weight for key, member in by_key.items()}
        self.uplink = Uplink(
            settings.way, server_round, layout.starts, weights, settings.diagnostics
        )
        self.invited = [by_key[key] for key in self.uplink.weights]
        self.speakers = [by_key[key] for key in self.uplink.speakers]
        self.remote = receiver.open(write_booking(self.uplink.booking))

    def order(self, member: Member, scale: Scale) -> Order:
        """What a speaker needs in order to transmit."""
        return Order(
            code=self._settings.code,
            plan=self.uplink.plan(member.key, scale),
            weight=member.weight,
            layout=self._layout.digest,
            emulator=self._target.address,
            tls=self._target.tls,
            ticket=self.remote.grants[member.key].ticket,
            timeout=self._settings.transmit_timeout,
        )
