"""The small updates of many clients, read as the rows of one array."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from flower_aircomp.codes.frame import Values
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.transmitter.bypass import (
    bypassed_of,
    check_integers,
    first_diverged,
    message_bytes,
)
from flower_aircomp.uplink.transmitter.transmitter import Transmitter
from flower_aircomp.uplink.transmitter.update import measure_tensors

BLOCK_VALUES = 2**18
"""Small enough that a block of rows stays in the processor's cache from one pass to the next."""


class Stack:
    """Each client's `tensors` less the `bases`. They are read in blocks, and never copied whole.

    The tensors must not change while it is in use.
    """

    def __init__(self, layout: Layout, tensors: Mapping[int, Tensors], bases: Tensors) -> None:
        self.starts = np.array(layout.starts)
        self._layout = layout
        self._bases = bases
        self._tensors = tensors
        self._base = None
        if bases:
            self._base = np.concatenate([bases[name] for name in layout.names], axis=None)
            self._precision = np.result_type(self._base, np.float32, *layout.dtypes.values())

    def blocks(self, clients: Sequence[int]) -> Iterator[tuple[Sequence[int], Values]]:
        """Some of the clients at a time, and their updates in float32."""
        step = max(1, BLOCK_VALUES // self.starts[-1])
        for start in range(0, len(clients), step):
            some = clients[start : start + step]
            yield some, self._read(some).reshape(len(some), -1)

    def _read(self, clients: Sequence[int]) -> Values:
        names = self._layout.names
        parts = [self._tensors[client][name] for client in clients for name in names]
        with np.errstate(all="ignore"):
            if self._base is None:
                return np.concatenate(parts, axis=None, dtype=np.float32)
            rows = np.concatenate(parts, axis=None, dtype=self._precision).reshape(len(clients), -1)
            rows -= self._base
            return rows.astype(np.float32, copy=False)

    def offers(self, transmitter: Transmitter, weights: Mapping[int, float]) -> Offers | None:
        """What `Transmitter.prepare` would tell of each update. None if one is not finite."""
        active = {client: weight for client, weight in weights.items() if weight}
        with_energies = transmitter.reports_norm or transmitter.code.unit_rms
        measured = [
            measure_tensors(rows, self.starts, with_energies)
            for _, rows in self.blocks(list(active))
        ]
        if not measured:
            return None
        for client in active if self._layout.constant else ():
            check_integers(self._layout, self._tensors[client], self._bases)
        peaks, energies, marks = (np.concatenate(blocks) for blocks in zip(*measured, strict=True))
        bypassed = {client: bypassed_of(self._layout, self._tensors[client]) for client in weights}
        diverged = {first_diverged(bypassed[client], self._bases) for client in active}
        if diverged != {None} or not np.isfinite(peaks).all():
            return None
        levels = peaks = peaks.astype(float)
        if transmitter.code.unit_rms:
            levels = np.sqrt(energies / np.maximum(np.diff(self.starts), 1))
        still = peaks == 0
        peaks, levels = transmitter.scaling.normalized(peaks, levels, self._layout.starts)
        norms = np.full(len(active), np.nan)
        if transmitter.reports_norm:
            norms[:] = [math.sqrt(sum(row)) for row in energies.tolist()]
        return Offers(
            weights=active,
            peaks=peaks,
            levels=levels,
            still=still,
            held_back=np.zeros(len(active)),
            marks=marks,
            norms=norms,
            sent_norms=norms,
            fresh_peaks=peaks.max(axis=1),
            bypassed=[bypassed[client] for client in active],
            idle=[client for client in weights if client not in active],
            bypass_bytes=message_bytes(bypassed.values()),
        )
