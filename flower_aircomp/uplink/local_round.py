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
from flower_aircomp.uplink.carry import with_error_feedback
from flower_aircomp.uplink.engine import Engine, Offer
from flower_aircomp.uplink.exact_mean import TotalError, exact_mean
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.outcome import SlotResult
from flower_aircomp.uplink.sending import Sending
from flower_aircomp.uplink.update import Measured, NotFiniteError, has_diverged, measure_update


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
            keep=settings.error_feedback,
            norm=stages.transceiver.needs_norms,
            diagnostics=settings.diagnostics,
        )
        self._offers[key] = Offer(weight, own.sizes, bypassed)

    def play(self, min_heard: int = 1) -> SlotResult:
        """The mean is that of the tensors, with their bases."""
        engine, layout, offers = self._engine, self._layout, self._offers
        uplink = engine.plan(layout, {key: one.weight for key, one in offers.items()}, offers)
        air, scale, clipped = SlotSum(uplink.spec), engine.scale(uplink, layout, offers), []
        for key in uplink.selected:
            sending = Sending(
                engine.settings.stages.code, self._measured[key].update, uplink.plan(key, scale)
            )
            sending.into(air)
            clipped.append(sending.clipped)
        result = SlotResult(uplink, air.heard, uplink.metrics(air.heard, clipped))
        result.metrics["aircomp-bypass-bytes"] = sum(
            _bytes(tensor) for offer in offers.values() for tensor in offer.bypassed.values()
        )
        if engine.settings.diagnostics and uplink.weights and layout.starts[-1]:
            fresh = {key: own.fresh or own.update for key, own in self._measured.items()}
            result.total = TotalError(exact_mean(fresh, uplink.weights), layout.starts)
        if used := uplink.selected if len(air.heard) >= min_heard else []:
            zeros = {name: np.zeros(layout.shapes[name]) for name in layout.bypassed}
            result.mean, errors = engine.decode(
                uplink,
                air.read,
                used,
                scale,
                layout,
                {**zeros, **self._bases},
                offers,
                result.total,
            )
            result.metrics |= errors
            result.view = functools.partial(uplink.view, air.read, used)
        result.metrics |= result.total.metrics() if result.total else {}
        engine.finish(layout, offers, uplink, air.heard)
        if engine.settings.carries:
            self._carry_over({key: scale.limits(offers[key].weight) for key in used})
        return result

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
