"""A round whose senders are in the receiver's process."""

import functools
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.channels.slot import SlotSum
from flower_aircomp.codes.frame import Values
from flower_aircomp.compression.compression import Window
from flower_aircomp.uplink.engine import Engine, Offer
from flower_aircomp.uplink.feedback import with_error_feedback
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.observers.exact_mean import TotalError, exact_mean
from flower_aircomp.uplink.result import RoundResult, SlotResult
from flower_aircomp.uplink.scaling.scale import Scale
from flower_aircomp.uplink.sender.sending import Sending
from flower_aircomp.uplink.sender.update import (
    Measured,
    NotFiniteError,
    has_diverged,
    measure_update,
)


class LocalRound:
    """`offer` each client's tensors, in the order of the keys, and then `play`.

    An update is those tensors less the `bases`. `carry` is by key, and `play` changes it.
    """

    def __init__(
        self, engine: Engine, layout: Layout, bases: Tensors, carry: dict[int, Values]
    ) -> None:
        self._engine, self._layout, self._bases, self._carry = engine, layout, bases, carry
        self._whole = Window(layout.starts[-1], engine.settings.seed, engine.state.round)
        self._measured: dict[int, Measured] = {}
        self._offers: dict[int, Offer] = {}

    def offer(self, key: int, weight: float, tensors: Tensors) -> None:
        """Raises `NotFiniteError`, and then the client is not in the round."""
        settings, layout = self._engine.settings, self._layout
        stages, bypassed = settings.stages, {name: tensors[name] for name in layout.bypassed}
        for name, tensor in bypassed.items():
            if has_diverged(np.zeros_like(tensor), tensor):
                raise NotFiniteError(name)
        self._measured[key] = own = measure_update(
            *(layout, tensors, self._bases, stages.code, stages.compression, self._whole),
            carry=self._carry.get(key),
            wanted=settings.sender,
        )
        self._offers[key] = Offer(weight, own.sizes, bypassed)

    def play(self, min_heard: int = 1) -> RoundResult:
        """The means are those of the tensors, with their bases."""
        engine, offers, limits = self._engine, self._offers, dict[int, list[float] | None]()
        size = sum(
            _bytes(tensor) for offer in offers.values() for tensor in offer.bypassed.values()
        )
        groups, result = (
            engine.deal({key: one.weight for key, one in offers.items()}),
            RoundResult([], size),
        )
        for group, keys in enumerate(groups):
            slot, scale = self._slot(group, keys, 1 if groups[1:] else min_heard)
            result.slots.append(slot)
            private = engine.settings.mechanism  # then nothing that is cut off is carried over
            limits |= {
                key: None if private else scale.limits(offers[key].weight) for key in slot.powers
            }
        result.require(min_heard)
        engine.finish(self._layout, offers)
        if engine.settings.carries:
            self._carry_over(limits if result.decoded else {})
        return result

    def _slot(self, group: int, keys: list[int], min_heard: int) -> tuple[SlotResult, Scale]:
        engine, layout, offers = self._engine, self._layout, self._offers
        uplink = engine.plan(layout, {key: offers[key].weight for key in keys}, offers, group)
        air, scale, clipped = SlotSum(uplink.spec), engine.scale(uplink, layout, offers), []
        for key in (heard := uplink.selected):
            sending = Sending(
                engine.settings.stages.code, self._measured[key].update, uplink.plan(key, scale)
            )
            sending.into(air)
            clipped.append(sending.clipped)
        slot = SlotResult(uplink, air.heard, uplink.metrics(air.heard, clipped))
        if engine.settings.diagnostics and keys and layout.starts[-1]:
            fresh = {key: self._measured[key].fresh or self._measured[key].update for key in keys}
            slot.total = TotalError(exact_mean(fresh, uplink.weights), layout.starts)
        if len(heard) >= min_heard:
            bases = {name: np.zeros(layout.shapes[name]) for name in layout.bypassed} | {
                **self._bases
            }
            slot.mean, errors = engine.decode(
                uplink, air.read, heard, scale, layout, bases, offers, slot.total
            )
            slot.metrics |= errors
            slot.view = None if group else functools.partial(uplink.view, air.read, heard)
        engine.close(layout, uplink, air.heard)
        return slot, scale

    def _carry_over(self, limits: Mapping[int, list[float] | None]) -> None:
        """`limits` are by each client whose update was used."""
        settings = self._engine.settings
        for key, own in self._measured.items():
            left = own.held_back
            if settings.error_feedback:
                left = with_error_feedback(
                    *(settings.stages.compression, self._whole, own.update, left, own.taken),
                    limits=limits.get(key),
                    used=key in limits,
                )
            elif not self._offers[key].weight:  # it takes no part, so it keeps what it had
                continue
            self._carry.pop(key, None)
            self._carry.update({} if left is None else {key: left})


def _bytes(tensor: NDArray[Any]) -> int:
    """Its size in a Flower message, which is that of a .npy file."""
    np.save(file := io.BytesIO(), tensor)
    return file.tell()
