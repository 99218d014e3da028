"""Decoding a closed slot: from its samples to the mean of those heard."""

import copy
import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.channels.slot import Power, cycled
from flower_aircomp.codes import Frame
from flower_aircomp.codes.frame import Sums, Values
from flower_aircomp.codes.framing import decode_bands
from flower_aircomp.compression import Compression, Window
from flower_aircomp.config.metrics import METRICS
from flower_aircomp.uplink.feedback.plain import Arrived, Recovered
from flower_aircomp.uplink.interfaces import Read
from flower_aircomp.uplink.layout import Tensors, pieces, update_frames
from flower_aircomp.uplink.offers import Offers
from flower_aircomp.uplink.receiver.impaired import impaired
from flower_aircomp.uplink.receiver.mean import Mean, Piece, average
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
from flower_aircomp.uplink.result import Means, SlotResult
from flower_aircomp.uplink.state import State

DECODING_THREADS = min(4, os.cpu_count() or 1)


@dataclass(frozen=True)
class _CountingFrame(Frame):
    """Keeps what a code tells while it decodes."""

    counts: list[tuple[str, int]] = field(default_factory=list)

    def tell(self, name: str, count: int) -> None:
        self.counts.append((name, count))


class Onlooker(Protocol):
    """Is shown a slot's decoding as it goes, on any thread."""

    def sums_decoded(self, frame: Frame, sums: Sums) -> None:
        """See a frame's sums as the code gave them."""

    def piece_decoded(self, piece: Piece) -> None:
        """See a piece of the mean update."""


class Reception:
    """A closed slot, with its `result` so far. A client may be heard, and its offer lost."""

    def __init__(self, slot: SlotPlan, read: Read, result: SlotResult, offers: Offers) -> None:
        self.slot = slot
        self.heard = result.heard
        self.terms = slot.radio.terms(self.heard)
        """The clients whose signals make up the sum. A coefficient of 2 lists a client twice."""
        self.code = slot.uplink.stages.code
        self.metrics: dict[str, float] = {}
        """What the code and the compression tell of their decoding."""
        self.users_counts: dict[str, int] = {}
        self.windows: dict[Any, Any] = slot.windows
        """The state of the compression's windows after this slot."""
        self.references = slot.references
        """After this slot."""
        self.divisor = result.divisor
        self.discarded = False
        self._feedback = slot.uplink.feedback
        self.decoded: dict[str, NDArray[Any]] = {}
        """By each stage that shares, the mean that it has decoded."""
        self._read = impaired(slot, read) if self.heard else read
        self._compression = slot.uplink.stages.compression
        self._offers = offers.only(result.members)
        self._scale = slot.uplink.scaling.received(slot.scale, self._offers)

    @property
    def still(self) -> set[int]:
        """The tensors that none of those heard has changed, as far as that is known."""
        if len(self._offers) != len(self.heard):
            return set()
        return self._offers.still_tensors

    def decode(self, bases: Tensors, observer: Onlooker) -> Means | None:
        """Each tensor's base plus its mean.

        None if the sum is discarded, or a bypassed tensor has neither base nor reply.
        """
        layout = self.slot.layout
        if not (self._offers or bases.keys() >= set(layout.bypassed)):
            return None
        mean = Mean(layout, bases)

        def take(piece: Piece) -> None:
            observer.piece_decoded(piece)
            mean.take(piece)

        if not self.heard:
            self._take_whole(np.zeros(layout.starts[-1]), take)
        elif self._feedback.is_piecewise:
            self._decode_sent(take, observer)
        else:
            self._decode_whole(take, observer)
        if self.discarded:
            self.decoded = {}
            return None
        return mean.tensors | {name: self._bypassed(name, bases) for name in layout.bypassed}

    def write_to(self, state: State, powers: Mapping[int, Power]) -> None:
        """Put what this slot leaves into the round's own state. `powers` are of those heard."""
        slot = self.slot
        state.stages["transceiver"] = slot.radio.state
        state.keep_windows(slot.group, self.windows)
        if self.decoded:
            state.stages["decoded"] = self.decoded
        if self.references.marks:
            state.stages["references"] = dict(vars(self.references))
        for client, energy in zip(powers, slot.energies(powers).tolist(), strict=True):
            state.energy[client] = state.energy.get(client, 0.0) + energy

    def _bypassed(self, name: str, bases: Tensors) -> NDArray[Any]:
        tensors = [bypassed[name] for bypassed in self._offers.bypassed]
        weights = list(self._offers.weights.values())
        anchor = bases[name] if name in bases else tensors[0]
        dtype = np.dtype(self.slot.layout.dtypes[name])
        mean = average(tensors, weights, anchor) if tensors else anchor
        return np.asarray(mean, dtype if dtype.kind in "fc" else np.float64)

    def _decode_sent(self, take: Callable[[Piece], None], observer: Onlooker) -> None:
        """Hand the mean of the values sent to `take`, piece by piece and in any order."""
        radio = self.slot.radio
        coverage = radio.coverage(self.heard) if radio.has_gaps else None

        if self.code.shares:
            self.decoded["code"] = np.empty(self.slot.starts[-1])

        def decode_frame(frame: Frame) -> None:
            sums = self._sums(frame, coverage)
            if "code" in self.decoded:
                self.decoded["code"][frame.start :][: frame.count] = sums / len(self.terms)
            observer.sums_decoded(frame, sums)
            for piece in self.pieces_of(sums, frame):
                take(piece)

        whole = _CountingFrame(**vars(self.slot.frame(self.terms)))
        frames = update_frames(self.code, whole)
        if len(frames) > 1:
            with ThreadPoolExecutor(DECODING_THREADS) as pool:
                list(pool.map(decode_frame, frames))
        elif frames:
            decode_frame(frames[0])
        counts = Counter[str]()
        for name, count in whole.counts:
            counts[f"aircomp-{name}"] += count
        self.metrics |= {key: count for key, count in counts.items() if key in METRICS}
        self.users_counts = {key: count for key, count in counts.items() if key not in METRICS}

    def _decode_whole(self, take: Callable[[Piece], None], observer: Onlooker) -> None:
        sent = np.empty(self.slot.starts[-1], self._feedback.precision)
        self._decode_sent(lambda piece: piece.write_to(sent, self.slot.starts), observer)
        self.discarded = self._feedback.discards(self.metrics)
        if self.discarded:
            return
        self.windows = copied(self.slot.windows)
        recovered = self._recover(sent, self._compression, self.windows)
        self.references = recovered.references
        if self._compression.shares:
            self.decoded["compression"] = recovered.mean
        self.metrics |= self._loss_of(recovered)
        self._take_whole(recovered.mean, take)

    def _take_whole(self, mean: NDArray[Any], take: Callable[[Piece], None]) -> None:
        for tensor, (start, end) in enumerate(itertools.pairwise(self.slot.layout.starts)):
            take(Piece(tensor, slice(0, end - start), mean[start:end]))

    def samples(self, band: Frame, ideal: bool = False) -> NDArray[np.float32]:
        """The samples of one band, as they were received or as they were meant."""
        start = self.slot.spec.arrivals[band.senders[0]].offset + self.code.uses(band.start)
        return self._read(start, self.code.uses(band.count), ideal)

    def _sums(self, frame: Frame, coverage: NDArray[np.float32] | None) -> Sums:
        """A sum that nobody is in is 0. One of only some may be scaled up to the weight of all."""
        code = self.code
        if coverage is None:
            return decode_bands(code, frame, self.samples)
        shares = cycled(coverage, code.uses(frame.start), code.uses(frame.count))
        sums = decode_bands(code, frame, lambda band: self.samples(band) * (shares > 0))
        if self.slot.radio.divisor is not None or not self._feedback.fills_gaps:
            return sums
        value_shares = shares.reshape(frame.count, -1).mean(axis=1)
        scaled = np.divide(sums, value_shares, out=np.zeros_like(sums), where=value_shares > 0)
        return np.asarray(scaled)

    def pieces_of(self, sums: Sums, frame: Frame) -> Iterator[Piece]:
        """The mean that a frame's sums stand for, part by part."""
        for part, in_part, in_frame in pieces(self.slot.starts, frame):
            unit = self._scale.received(part) / self.divisor
            yield Piece(part, in_part, self.code.rescale(sums[in_frame], unit))

    def expand_apart(self, sent: Values) -> tuple[Values, dict[str, float]]:
        """Expand another mean of the values sent. The compression and its state learn nothing."""
        recovered = self._recover(sent, copy.deepcopy(self._compression), copied(self.slot.windows))
        return recovered.mean, self._loss_of(recovered)

    def _recover(
        self, sent: Values, compression: Compression, windows: dict[Any, Any]
    ) -> Recovered:
        starts = self.slot.layout.starts
        slot = self.slot
        whole = Window(
            starts[-1], slot.uplink.settings.seed, slot.round, shared=slot.shared.windows
        )
        arrived = Arrived(
            self.heard, self.divisor, self.still, slot.references, slot.layout.digest, slot.plan
        )
        recovered = self._feedback.recover(arrived, compression, whole.with_state(windows), sent)
        for tensor in recovered.still:
            recovered.mean[starts[tensor] : starts[tensor + 1]] = 0
        return recovered

    def _loss_of(self, recovered: Recovered) -> dict[str, float]:
        """The metric of what the compression lost, if it can tell."""
        if recovered.lost is None:
            return {}
        weights = list(self._offers.weights.values())
        left = float(np.average(self._offers.held_back, weights=weights)) if weights else 0.0
        return {"aircomp-compression-mse": recovered.lost / max(recovered.mean.size, 1) + left}
