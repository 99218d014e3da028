"""One slot as the receiver sees it: who speaks and how, and the mean of what was heard."""

import copy
import itertools
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.channels.slot import Power, cycled
from flower_aircomp.codes import Frame
from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Sums
from flower_aircomp.codes.framing import bands, decode_bands
from flower_aircomp.compression import Window
from flower_aircomp.transceivers.round_info import Reals
from flower_aircomp.uplink.compressing import expand, sent_starts
from flower_aircomp.uplink.layout import pieces, update_frames
from flower_aircomp.uplink.receiver.radio import Radio
from flower_aircomp.uplink.scaling.scale import Scale
from flower_aircomp.uplink.sender.sending import Plan
from flower_aircomp.uplink.sender.update import Sizes
from flower_aircomp.uplink.stages import Stages
from flower_aircomp.uplink.state import SlotOutcome, State

DECODING_THREADS = min(4, os.cpu_count() or 1)
_VIEWED_SAMPLES = 20_000

Read = Callable[[int, int, bool], NDArray[np.float32]]
"""Gives a closed slot's samples: from where, how many, and whether those of the ideal sum."""


class Piece(NamedTuple):
    """A decoded part of one tensor."""

    tensor: int
    span: slice
    mean: NDArray[Any]


Take = Callable[[Piece], None]


@dataclass(frozen=True)
class View:
    """Some received samples, for the report's histogram."""

    samples: Sums
    on_lattice: bool
    """Whether the axis is one whose integers are the lattice's points."""


@dataclass(frozen=True)
class _Counting(Frame):
    told: list[tuple[str, int]] = field(default_factory=list)

    def tell(self, name: str, count: int) -> None:
        self.told.append((name, count))


class Uplink:
    """A round's slot for updates whose tensors begin at `starts`. `weights` are by sender's key.

    With `diagnostics`, the slot keeps the ideal sum too. For a code that is not coherent, that
    would be no truth to measure against. `state` is only read. `known` has the senders' sizes and
    the scale, for a transceiver that decides on those. `most_snr_db` is for privacy, and then a
    client is charged the energy that its precoder allows, and not what it spent.
    """

    def __init__(
        self,
        stages: Stages,
        server_round: int,
        starts: list[int],
        weights: Mapping[int, float],
        diagnostics: bool = False,
        state: State | None = None,
        known: tuple[Mapping[int, Sizes], Scale] | None = None,
        group: int = 0,
        most_snr_db: float | None = None,
    ) -> None:
        self.weights = {key: weights[key] for key in sorted(weights) if weights[key]}
        """Of those invited: a sender with a weight of 0 is not."""
        code, invited = stages.code, len(self.weights)
        code.check_clients(invited)
        self._code, self._compression, self._tensors = code, stages.compression, starts
        self._cell = stages.cell
        self._window = Window(starts[-1], stages.seed, server_round)
        self._starts = starts = sent_starts(stages.compression, starts)
        state, uses = state or State(), code.uses(starts[-1])
        self._windows_key, self._private = f"windows {group or ''}".strip(), most_snr_db is not None
        self._windows_before = self._windows = state.stages.get(self._windows_key, {})
        self.scale = known[1] if known else None
        """If it was fixed before the transceiver decided."""
        sizes = _norms_and_levels(code, self.weights, *known) if known else None
        self._radio = Radio(
            stages, server_round, self.weights, uses, state, sizes, group, most_snr_db
        )
        self.selected = self._radio.selected
        """The senders whose gain lets them transmit."""
        self.spec = self._radio.slot_spec(uses, diagnostics and code.coherent)
        self.snr_db, self.gains_db = self._radio.snr_db, self._radio.gains_db
        self.shrinks, self.best_snr_db = self._radio.shrinks, self._radio.best_snr_db
        self._known = (invited, self.snr_db, stages.seed, server_round)

    def _whole(self, senders: Sequence[int]) -> Frame:
        return Frame(self._starts[-1], senders, *self._known)

    def plan(self, key: int, scale: Scale) -> Plan:
        """What a speaker needs in order to transmit."""
        weight = self.weights[key]
        precoder = self._radio.precoder(key)
        return Plan(self._whole((key,)), scale.gains(weight), scale.limits(weight), *precoder)

    def metrics(self, heard: Mapping[int, Power], clipped: Sequence[int]) -> dict[str, float]:
        """What the slot cost. `clipped` has the count of each speaker that is known."""
        means = [heard[key].mean for key in sorted(heard)]
        energy = sum(means, 0.0) * self.spec.measured_length
        return (self._cell.costs(self.spec.length, energy) if self._cell else {}) | {
            "aircomp-effective-snr-db": self.snr_db,
            "aircomp-invited": len(self.weights),
            "aircomp-channel-uses": self.spec.length,
            "aircomp-clipped": sum(clipped) / max(len(clipped) * self._starts[-1], 1),
            "aircomp-power": max(means, default=0.0),
            "aircomp-peak-power": max((power.peak for power in heard.values()), default=0.0),
            "aircomp-energy": energy,
        }

    def outcome(self, heard: Mapping[int, Power]) -> SlotOutcome:
        """Powers count in float32, as the emulator tells them, so that all entries agree."""
        uses = self.spec.measured_length
        energy = {
            key: uses
            * (self._radio.allowed_power(key) if self._private else float(np.float32(own.mean)))
            for key, own in heard.items()
        }
        return SlotOutcome(self._radio.state, self._windows_key, self._windows, energy)

    def _samples(self, read: Read, band: Frame, ideal: bool = False) -> NDArray[np.float32]:
        start = self.spec.places[band.senders[0]].offset + self._code.uses(band.start)
        return read(start, self._code.uses(band.count), ideal)

    def _sums(self, read: Read, frame: Frame, coverage: NDArray[np.float32] | None) -> Sums:
        """A sum that only some are in is scaled up to the weight of all. One of none is 0."""
        code = self._code
        if coverage is None:
            return decode_bands(code, frame, lambda band: self._samples(read, band))
        shares = cycled(coverage, code.uses(frame.start), code.uses(frame.count))
        sums = decode_bands(code, frame, lambda band: self._samples(read, band) * (shares > 0))
        shares = shares.reshape(frame.count, -1).mean(axis=1)
        return np.asarray(np.divide(sums, shares, out=np.zeros_like(sums), where=shares > 0))

    def decode(
        self,
        read: Read,
        heard: Sequence[int],
        scale: Scale,
        take: Take,
        sizes: Mapping[int, Sizes],
    ) -> dict[str, float]:
        """Hand the mean update to `take`, piece by piece; return the metrics of its errors.

        `sizes` are by key, of those senders whose reports arrived.
        """
        if self._compression.transparent:
            return self.decode_sent(read, heard, scale, take)
        noisy, ideal = (np.empty(self._starts[-1] * n, np.float32) for n in (1, self.spec.ideal))

        def into(out: NDArray[np.float32]) -> Take:
            return lambda piece: np.copyto(
                out[self._starts[piece.tensor] :][piece.span], piece.mean
            )

        metrics = self.decode_sent(read, heard, scale, into(noisy), into(ideal))
        still = set.intersection(*(set(sizes[key].still if key in sizes else ()) for key in heard))
        quiet = self.expand(ideal, still, ideal=True) if self.spec.ideal else None
        (mean, loss), size = self.expand(noisy, still), max(self._window.count, 1)
        if quiet:
            meant, loss = quiet
            metrics["aircomp-mse"] = float(np.square(mean - meant).sum(dtype=np.float64)) / size
        if loss is not None:
            weights = [self.weights[key] for key in heard if key in sizes]
            held_back = [sizes[key].held_back for key in heard if key in sizes]
            left = np.average(held_back, weights=weights) if weights else 0
            metrics["aircomp-compression-mse"] = loss / size + float(left)
        for index, (start, end) in enumerate(itertools.pairwise(self._tensors)):
            take(Piece(index, slice(0, end - start), mean[start:end]))
        return metrics

    def expand(
        self, sent: NDArray[np.float32], still: Collection[int] = (), ideal: bool = False
    ) -> tuple[NDArray[np.float32], float | None]:
        """The flat mean update, with its `still` tensors at 0, and an estimate of the loss.

        The `ideal` mean goes through a copy of the compression and its state, which learn nothing.
        """
        compression = copy.deepcopy(self._compression) if ideal else self._compression
        windows = copied(self._windows_before)
        mean, loss = expand(compression, self._window.with_state(windows), sent)
        self._windows = self._windows if ideal else windows
        for index in still:
            mean[self._tensors[index] : self._tensors[index + 1]] = 0
        return mean, loss

    def decode_sent(
        self,
        read: Read,
        heard: Sequence[int],
        scale: Scale,
        take: Take,
        take_ideal: Take | None = None,
        watch: Callable[[Sums, Frame], None] | None = None,
    ) -> dict[str, float]:
        """The same for the values as they were sent, in any order and without holding them all.

        `watch` is shown each frame's sums as the code gives them.
        """
        code, total = self._code, sum(self.weights[key] for key in heard)
        coverage = self._radio.coverage(heard) if self._radio.has_gaps else None

        def decode_frame(frame: Frame) -> tuple[int, float]:
            sums, ideal = self._sums(read, frame, coverage), None
            if self.spec.ideal:
                quiet = replace(
                    self._whole(heard), count=frame.count, start=frame.start, snr_db=np.inf
                )
                ideal = decode_bands(code, quiet, lambda band: self._samples(read, band, True))
            if watch:
                watch(sums, frame)
            squares = 0.0
            for index, in_tensor, in_frame in pieces(self._starts, frame):
                unit = scale.received(index) / total
                mean = code.rescale(sums[in_frame], unit)
                take(Piece(index, in_tensor, mean))
                if ideal is not None:
                    meant = code.rescale(ideal[in_frame], unit)
                    squares += float(np.square(mean - meant).sum())
                    if take_ideal:
                        take_ideal(Piece(index, in_tensor, meant))
            return 0 if ideal is None else int(code.wrong(sums, ideal).sum()), squares

        whole = _Counting(self._starts[-1], heard, *self._known)
        frames = update_frames(code, whole)
        if len(frames) > 1:
            with ThreadPoolExecutor(DECODING_THREADS) as pool:
                measured = list(pool.map(decode_frame, frames))
        else:
            measured = list(map(decode_frame, frames))
        diagnostics, size = dict[str, float](), self._starts[-1]
        for name, count in whole.told:
            diagnostics[f"aircomp-{name}"] = diagnostics.get(f"aircomp-{name}", 0) + count
        if self.spec.ideal and size:
            diagnostics["aircomp-mse"] = sum(squares for _, squares in measured) / size
            if code.exact:
                diagnostics["aircomp-error-rate"] = sum(wrong for wrong, _ in measured) / size
        return diagnostics

    def view(self, read: Read, heard: Sequence[int]) -> View:
        """Samples from the middle of the slot."""
        code, frames = self._code, update_frames(self._code, self._whole(heard))
        if not frames:
            return View(np.empty(0), False)
        band = bands(code, frames[len(frames) // 2])[0]
        blocks = max(1, _VIEWED_SAMPLES // code.uses(code.block))
        band = replace(band, count=min(band.count, blocks * code.block))
        samples = self._samples(read, band)
        positions = code.lattice_view(samples, band)
        return View(samples.astype(float), False) if positions is None else View(positions, True)


def _norms_and_levels(
    code: Code, weights: Mapping[int, float], sizes: Mapping[int, Sizes], scale: Scale
) -> tuple[Reals, Reals]:
    def level(key: int) -> float:
        own = np.minimum(
            [sizes[key].peaks, sizes[key].levels], scale.limits(weights[key]) or np.inf
        )
        return code.amplitude(*(own * scale.gains(weights[key])).max(axis=1, initial=0))

    norms = [sizes[key].norm for key in weights]
    return np.array(norms, float), np.array(list(map(level, weights)))


def round_metrics(stages: Stages, heard: int, silenced: int, skipped: bool) -> dict[str, float]:
    """The metrics that every round has, even one that opened no slot."""
    metrics: dict[str, float] = {
        "aircomp-heard": heard,
        "aircomp-silenced": silenced,
        "aircomp-skipped": int(skipped),
        "aircomp-channel-uses": 0,
    }
    metrics |= stages.cell.costs(0, 0) if stages.cell else {}
    snr_db = stages.effective_snr_db
    return metrics if snr_db is None else metrics | {"aircomp-effective-snr-db": snr_db}
