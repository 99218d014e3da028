"""A sweep's clients. Each update is drawn again when it is needed, so that none is held."""

import functools
from collections.abc import Mapping

import numpy as np

from flower_aircomp.analysis.updates import Updates
from flower_aircomp.base.numerics.streams import stream_key
from flower_aircomp.codes import Frame
from flower_aircomp.codes.frame import Sums, Values
from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.interfaces import OpenSum
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.local.medium import MemorySum
from flower_aircomp.uplink.offers import Offer, Offers
from flower_aircomp.uplink.parts import Uplink
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
from flower_aircomp.uplink.result import RoundResult
from flower_aircomp.uplink.scaling.plain import Scaling
from flower_aircomp.uplink.scaling.scale import Scale
from flower_aircomp.uplink.state import State
from flower_aircomp.uplink.transmitter.announcement import Announcement
from flower_aircomp.uplink.transmitter.sending import Transmitted
from flower_aircomp.uplink.transmitter.update import Prepared, Sizes, Update

_UNMEASURED = Offer(1.0, Sizes(peaks=[1.0], levels=[1.0], still=[], held_back=0.0), {})


class KnownRange(Scaling):
    """A scaling for values that are known to keep within `unit`, so that nothing is clipped."""

    def __init__(self, settings: ClientSettings, unit: float) -> None:
        super().__init__(settings)
        self._unit = unit

    def scale_ahead(self, state: State, layout: Layout, weights: Mapping[int, float]) -> Scale:
        return Scale([self._unit])


class SweptClients:
    """The `Clients` of a round: so many of equal weight, with `count` values each."""

    TENSOR = "update"

    def __init__(
        self, uplink: Uplink, updates: Updates, clients: int, count: int, announcement: Announcement
    ) -> None:
        self.layout = self.layout_of(count)
        self._transmitter = uplink.transmitter
        self._announcement = announcement
        self._updates = updates
        self._values = np.empty(count, np.float32)
        self._total = np.zeros(count)
        self._unsent = set(range(clients))
        sent = sent_starts(self._transmitter.compression, self.layout.starts)[-1]
        self.represented = np.zeros(sent)
        """The sum of the values sent, as a channel without noise would deliver it."""
        if isinstance(uplink.scaling, KnownRange) and not self._transmitter.reports_norm:
            offers = dict.fromkeys(range(clients), _UNMEASURED)
        else:
            offers = {client: Offer(1.0, self._prepare(client)[1], {}) for client in range(clients)}
        self.offers = Offers.of(offers)

    @classmethod
    def layout_of(cls, count: int) -> Layout:
        """Return the layout of updates of so many values."""
        return Layout({cls.TENSOR: (count,)}, {cls.TENSOR: "<f8"}, [cls.TENSOR])

    def _draw(self, client: int) -> Values:
        """Draw a client's update, into an array that the next draw uses again."""
        key = stream_key(self._transmitter.seed, "update", self._announcement.round, client)
        self._updates.fill(key, client, self._values)
        return self._values

    def _prepare(self, client: int) -> tuple[Prepared, Sizes]:
        tensors = {self.TENSOR: self._draw(client)}
        return self._transmitter.prepare(self.layout, tensors, {}, self._announcement, client)

    def transmit(self, slot: SlotPlan, air: OpenSum) -> dict[int, Transmitted]:
        """Draw each selected client's update, and send it into the slot."""
        assert isinstance(air, MemorySum)
        code = self._transmitter.code
        for client in slot.selected:
            if self._transmitter.compression.transparent:
                update = Update.of(self._draw(client), code)
            else:
                update = self._prepare(client)[0].update
            watch = functools.partial(self._add_represented, slot.radio.coefficient(client))
            self._transmitter.sending(update, slot.plan(client), watch).into(air)
            self._total += self._values
            self._unsent.remove(client)
        return {}

    def _add_represented(self, coefficient: int, scaled: Values, frame: Frame) -> None:
        span = slice(frame.start, frame.start + frame.count)
        self.represented[span] += coefficient * self._transmitter.code.represent(scaled, frame)

    def bases(self, weights: Mapping[int, float]) -> Tensors:
        """Return no tensors, since these updates are added to no model."""
        return {}

    def revise(self, factors: Mapping[int, float]) -> None:
        """Do nothing, since these clients carry nothing over."""

    def learn(self, result: RoundResult) -> None:
        """Do nothing, since these clients carry nothing over."""

    def exact_mean(self) -> Sums:
        """Return the mean of all clients' updates, the silent ones' too."""
        total = self._total.copy()
        for client in sorted(self._unsent):
            total += self._draw(client)
        return total / len(self.offers)
