"""A signal that passes a transmitter's impairments after its precoder."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.channels.slot import cycled
from flower_aircomp.codes import Code
from flower_aircomp.uplink.layout import FRAME_SAMPLES
from flower_aircomp.uplink.transmitter.sending import FrameListener, Plan, Sending
from flower_aircomp.uplink.transmitter.update import Update

_AT_THE_LIMIT = math.sqrt(2)
"""The magnitude of a symbol whose two real uses have the power 1."""


class ImpairedSending(Sending):
    """It applies the precoders itself. `impair` gets all symbols at once, so frames cannot matter.

    A signal of odd length is filled up to a whole symbol.
    """

    def __init__(
        self,
        code: Code,
        update: Update,
        plan: Plan,
        watch: FrameListener | None,
        impair: Callable[[NDArray[Any]], NDArray[Any]],
    ) -> None:
        super().__init__(code, update, plan, watch)
        self._impair = impair
        self._precoders = np.frombuffer(plan.by_subcarrier, "<c16")

    @property
    def by_subcarrier(self) -> bytes:
        return np.ones_like(self._precoders).tobytes()

    def signal(self) -> Iterator[tuple[NDArray[Any], complex]]:
        frames = list(super().signal())
        if not frames:
            return
        gain = frames[0][1]
        if any(other != gain for _, other in frames):
            raise ValueError("A signal's gain changed between frames.")
        parts = [samples for samples, _ in frames]
        padding = np.zeros(sum(map(len, parts)) % 2)
        symbols = np.concatenate([*parts, padding], dtype=np.float32).view(np.complex64)
        symbols *= gain / _AT_THE_LIMIT
        if self._precoders.size:
            symbols *= cycled(self._precoders, 0, symbols.size)
        # Samples travel at about 1, with a gain beside them.
        level = float(np.abs(self._precoders).max(initial=0)) or abs(gain) or 1.0
        impaired = self._impair(symbols) * (_AT_THE_LIMIT / level)
        samples = np.ascontiguousarray(impaired).view(np.float32)
        for start in range(0, samples.size, FRAME_SAMPLES):
            yield samples[start : start + FRAME_SAMPLES], level
