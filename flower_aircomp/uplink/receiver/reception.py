"""Decoding a closed slot: from its samples to the mean of those heard."""

import copy
import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.channels.slot import cycled
from flower_aircomp.codes import Frame
from flower_aircomp.codes.frame import Sums, Values
from flower_aircomp.codes.framing import decode_bands
from flower_aircomp.compression import Compression, Window
from flower_aircomp.uplink.compressing import expand
from flower_aircomp.uplink.interfaces import Offers, Read
from flower_aircomp.uplink.layout import Tensors, pieces, update_frames
from flower_aircomp.uplink.receiver.mean import Mean, Piece, average
from flower_aircomp.uplink.receiver.slot import Slot
from flower_aircomp.uplink.result import Means, SlotResult

if TYPE_CHECKING:
    from flower_aircomp.uplink.observers.observer import Observer

DECODING_THREADS = min(4, os.cpu_count() or 1)


@dataclass(frozen=True)
class _CountingFrame(Frame):
    """Keeps what a code tells while it decodes."""

    counts: list[tuple[str, int]] = field(default_factory=list)

    def tell(self, name: str, count: int) -> None:
        self.counts.append((name, count))


class Reception:
    """A closed slot, with its `result` so far. A client may be heard, and its offer lost."""

    def __init__(self, slot: Slot, read: Read, result: SlotResult, offers: Offers) -> None:
        self.slot = slot
        self.heard = result.heard
        self.code = slot.settings.stages.code
        self.metrics: dict[str, float] = {}
        """What the code and the compression tell of their decoding."""
        self.windows: dict[Any, Any] = slot.windows
        """The state of the compression's windows after this slot."""
        self._read = read
        self._compression = slot.settings.stages.compression
        self._offers = [offers[client] for client in result.members if client in offers]
        self._scale = slot.settings.scaling.received(slot.scale, self._offers)
        self._divisor = result.divisor

    def decode(self, bases: Tensors, observer: "Observer") -> Means | None:
        """Each tensor's base plus its mean. None if a bypassed one has neither base nor reply."""
        layout = self.slot.layout
        if not (self._offers or bases.keys() >= set(layout.bypassed)):
            return None
        mean = Mean(layout, bases)

        def take(piece: Piece) -> None:
            observer.piece_decoded(piece)
            mean.take(piece)

        if not self.heard:
            self._take_whole(np.zeros(layout.starts[-1]), take)
        elif self._compression.transparent:
            self._decode_sent(take, observer)
        else:
            self._decode_compressed(take, observer)
        return mean.tensors | {name: self._bypassed(name, bases) for name in layout.bypassed}

    def _bypassed(self, name: str, bases: Tensors) -> NDArray[Any]:
        tensors = [offer.bypassed[name] for offer in self._offers]
        weights = [offer.weight for offer in self._offers]
        anchor = bases[name] if name in bases else tensors[0]
        dtype = np.dtype(self.slot.layout.dtypes[name])
        mean = average(tensors, weights, anchor) if tensors else anchor
        return np.asarray(mean, dtype if dtype.kind in "fc" else np.float64)

    def _decode_sent(self, take: Callable[[Piece], None], observer: "Observer") -> None:
        """Hand the mean of the values sent to `take`, piece by piece and in any order."""
        radio = self.slot.radio
        coverage = radio.coverage(self.heard) if radio.has_gaps else None

        def decode_frame(frame: Frame) -> None:
            sums = self._sums(frame, coverage)
            observer.sums_decoded(frame, sums)
            for piece in self.pieces_of(sums, frame):
                take(piece)

        whole = _CountingFrame(**vars(self.slot.frame(list(self.heard))))
        frames = update_frames(self.code, whole)
        if len(frames) > 1:
            with ThreadPoolExecutor(DECODING_THREADS) as pool:
                list(pool.map(decode_frame, frames))
        elif frames:
            decode_frame(frames[0])
        counts = Counter[str]()
        for name, count in whole.counts:
            counts[f"aircomp-{name}"] += count
        self.metrics |= counts

    def _decode_compressed(self, take: Callable[[Piece], None], observer: "Observer") -> None:
        sent = np.empty(self.slot.starts[-1], np.float32)
        self._decode_sent(lambda piece: piece.write_to(sent, self.slot.starts), observer)
        self.windows = copied(self.slot.windows)
        mean, metrics = self._expand(sent, self._compression, self.windows)
        self.metrics |= metrics
        self._take_whole(mean, take)

    def _take_whole(self, mean: NDArray[Any], take: Callable[[Piece], None]) -> None:
        for tensor, (start, end) in enumerate(itertools.pairwise(self.slot.layout.starts)):
            take(Piece(tensor, slice(0, end - start), mean[start:end]))

    def samples(self, band: Frame, ideal: bool = False) -> NDArray[np.float32]:
        """The samples of one band, as they were received or as they were meant."""
        start = self.slot.spec.places[band.senders[0]].offset + self.code.uses(band.start)
        return self._read(start, self.code.uses(band.count), ideal)

    def _sums(self, frame: Frame, coverage: NDArray[np.float32] | None) -> Sums:
        """A sum that nobody is in is 0. One of only some may be scaled up to the weight of all."""
        code = self.code
        if coverage is None:
            return decode_bands(code, frame, self.samples)
        shares = cycled(coverage, code.uses(frame.start), code.uses(frame.count))
        sums = decode_bands(code, frame, lambda band: self.samples(band) * (shares > 0))
        if not self.slot.settings.sender.feedback.fills_gaps:
            return sums
        value_shares = shares.reshape(frame.count, -1).mean(axis=1)
        scaled = np.divide(sums, value_shares, out=np.zeros_like(sums), where=value_shares > 0)
        return np.asarray(scaled)

    def pieces_of(self, sums: Sums, frame: Frame) -> Iterator[Piece]:
        """The mean that a frame's sums stand for, part by part."""
        for part, in_part, in_frame in pieces(self.slot.starts, frame):
            unit = self._scale.received(part) / self._divisor
            yield Piece(part, in_part, self.code.rescale(sums[in_frame], unit))

    def expand_apart(self, sent: Values) -> tuple[Values, dict[str, float]]:
        """Expand another mean of the values sent. The compression and its state learn nothing."""
        return self._expand(sent, copy.deepcopy(self._compression), copied(self.slot.windows))

    def _expand(
        self, sent: Values, compression: Compression, windows: dict[Any, Any]
    ) -> tuple[Values, dict[str, float]]:
        """The flat mean update, and the metric of what the compression lost, if it can tell."""
        starts = self.slot.layout.starts
        whole = Window(starts[-1], self.slot.settings.seed, self.slot.round)
        mean, lost = expand(compression, whole.with_state(windows), sent)
        if len(self._offers) == len(self.heard):
            for tensor in set.intersection(*(set(offer.sizes.still) for offer in self._offers)):
                mean[starts[tensor] : starts[tensor + 1]] = 0
        if lost is None:
            return mean, {}
        weights = [offer.weight for offer in self._offers]
        held_back = [offer.sizes.held_back for offer in self._offers]
        left = float(np.average(held_back, weights=weights)) if weights else 0.0
        return mean, {"aircomp-compression-mse": lost / max(whole.count, 1) + left}
