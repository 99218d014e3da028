"""Clients in this process whose small updates are measured and sent many at once.

The numbers are those of `LocalClients`, bit for bit. There, a small update costs far more in Python
than in the kernels.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.codes import Frame
from flower_aircomp.codes.frame import Values
from flower_aircomp.uplink.interfaces import OpenSum
from flower_aircomp.uplink.layout import Layout, Tensors, update_frames
from flower_aircomp.uplink.local.medium import MemorySum
from flower_aircomp.uplink.observers.exact_mean import exact_mean
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
from flower_aircomp.uplink.result import RoundResult
from flower_aircomp.uplink.transmitter.bypass import with_zero_bases
from flower_aircomp.uplink.transmitter.sending import (
    Transmitted,
    clip_and_scale_rows,
    keeps_its_weight,
    slope_of,
)
from flower_aircomp.uplink.transmitter.stack import Stack
from flower_aircomp.uplink.transmitter.transmitter import Transmitter
from flower_aircomp.uplink.transmitter.update import Update


def can_be_stacked(transmitter: Transmitter, layout: Layout) -> bool:
    """Whether an update is one frame that a code of ours gets as it is, and sends plainly."""
    code = transmitter.code
    is_as_it_is = transmitter.compression.transparent and not (
        transmitter.carries or transmitter.scaling.secret
    )
    is_sent_plainly = not (code.separate or transmitter.impairments.has("transmit"))
    is_one_frame = len(update_frames(code, Frame(layout.starts[-1]))) == 1
    is_real = all(np.dtype(layout.dtypes[name]).kind == "f" for name in layout.names)
    return is_built_in(type(code)) and is_as_it_is and is_sent_plainly and is_one_frame and is_real


class StackedClients:
    """The `Clients` of a round whose updates `can_be_stacked`. They carry nothing."""

    def __init__(
        self, transmitter: Transmitter, layout: Layout, bases: Tensors, stack: Stack, offers: Offers
    ) -> None:
        self.layout = layout
        self.offers = offers
        self.carries: Mapping[int, Values] = {}
        self._transmitter = transmitter
        self._bases = bases
        self._stack = stack

    def transmit(self, slot: SlotPlan, air: OpenSum) -> dict[int, Transmitted]:
        """See `Clients`."""
        assert isinstance(air, MemorySum)
        send = self._send_together if len(slot.spec.noise) == 1 else self._send_by_subcarrier
        transmitted: dict[int, Transmitted] = {}
        for clients, rows in self._stack.blocks(slot.selected):
            clipped = send(slot, air, clients, rows)
            slopes = self._slopes(slot, clients, rows)
            transmitted.update(zip(clients, map(Transmitted, clipped, slopes), strict=True))
        return transmitted

    def _send_together(
        self, slot: SlotPlan, air: MemorySum, clients: Sequence[int], rows: Values
    ) -> list[int]:
        """The steps of a `Sending`, for all rows. Gives the number of values that each clipped."""
        code = self._transmitter.code
        weights = np.array([slot.weights[client] for client in clients])
        factors = _in_columns(slot.scale.factors(weights), len(rows))
        limits = _in_columns(slot.scale.limits(weights) or [np.inf] * factors.shape[1], len(rows))
        scaled, clipped = clip_and_scale_rows(rows, self._stack.starts, limits, factors)
        if code.saturation:
            clipped += np.count_nonzero(np.abs(scaled) > code.saturation, axis=1)
        signal = code.encode_rows(scaled, slot.frame(clients))
        samples = signal.samples
        if samples.dtype != np.int8:
            samples = samples.astype(np.float32, copy=False)
        precoders = slot.radio.precoders(clients)[:, 0]
        air.add_rows(clients, samples, (signal.gain * precoders).tolist())
        return list(clipped.tolist())

    def _send_by_subcarrier(
        self, slot: SlotPlan, air: MemorySum, clients: Sequence[int], rows: Values
    ) -> list[int]:
        """Send one client after another, since each has a precoder for each subcarrier."""
        clipped = []
        for client, values in zip(clients, rows, strict=True):
            sending = self._transmitter.sending(self._update(values), slot.plan(client))
            sending.into(air)
            clipped.append(sending.clipped)
        return clipped

    def _slopes(
        self, slot: SlotPlan, clients: Sequence[int], rows: Values
    ) -> Sequence[float | None]:
        code = self._transmitter.code
        if not self._transmitter.keeps_fresh:
            return [None] * len(rows)
        if keeps_its_weight(code, slot.scale.limits(1.0)):
            return [1.0] * len(rows)
        return [
            slope_of(code, self._update(values), slot.plan(client), with_limits=True)
            for client, values in zip(clients, rows, strict=True)
        ]

    def _update(self, values: Values) -> Update:
        return Update(self.layout.starts, [values.tobytes()])

    def bases(self, weights: Mapping[int, float]) -> Tensors:
        """See `Clients`."""
        return with_zero_bases(self.layout, self._bases)

    def exact_mean(self, slot: SlotPlan) -> NDArray[Any]:
        """As in `LocalClients`."""
        blocks = (rows for _, rows in self._stack.blocks(list(slot.weights)))
        return exact_mean(blocks, list(slot.weights.values()), self.layout.starts[-1])

    def revise(self, factors: Mapping[int, float]) -> None:
        """There is no carry to revise."""

    def learn(self, result: RoundResult) -> None:
        """There is nothing to carry over."""


def _in_columns(parts: Sequence[Any], rows: int) -> NDArray[np.float64]:
    """A column for each part, from its one number or its number for each row."""
    table = np.empty((rows, len(parts)))
    for column, numbers in zip(table.T, parts, strict=True):
        column[:] = numbers
    return table
