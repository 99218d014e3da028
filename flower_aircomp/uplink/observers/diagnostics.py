"""The errors of a round's mean: from the channel alone, and in all."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.codes import Frame
from flower_aircomp.codes.families.vote import Vote
from flower_aircomp.codes.frame import Sums
from flower_aircomp.codes.framing import decode_bands
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.uplink.interfaces import Clients
from flower_aircomp.uplink.observers.observer import Metrics, Observer
from flower_aircomp.uplink.receiver.mean import Piece
from flower_aircomp.uplink.receiver.reception import Reception
from flower_aircomp.uplink.receiver.slot_plan import SlotPlan
from flower_aircomp.uplink.result import RoundResult, SlotResult
from flower_aircomp.uplink.state import State

ExactMean = Callable[[SlotPlan], NDArray[Any] | None]
"""Gives the flat weighted mean of all who were invited to a slot, if it is known."""


def diagnostics(settings: RoundSettings, exact_mean: ExactMean) -> list[Observer]:
    """The observers of one round that the setting `diagnostics` asks for."""
    return [ChannelDiagnostics(), TotalDiagnostics(exact_mean)] if settings.diagnostics else []


class ChannelDiagnostics(Observer):
    """Holds what was decoded against what a channel with no noise or gain error would give."""

    needs_ideal_sum = True

    def slot_closed(self, reception: Reception) -> None:
        slot = reception.slot
        self._reception = reception
        feedback = slot.uplink.feedback
        self._is_whole = not feedback.is_piecewise
        self._wrong: list[int] = []
        self._majorities: list[int] = []
        self._overturned: list[int] = []
        self._squares: list[float] = []
        self._pieces: list[Piece] = []
        self._meant = np.empty(slot.starts[-1] if self._is_whole else 0, feedback.precision)

    def true_sums(self, frame: Frame) -> Sums | None:
        """The sums that a frame should have given, if they can be known."""
        reception = self._reception
        if not reception.slot.spec.ideal:
            return None
        whole = reception.slot.frame(frame.senders)
        quiet = replace(whole, count=frame.count, start=frame.start, snr_db=math.inf)
        return decode_bands(reception.code, quiet, lambda band: reception.samples(band, ideal=True))

    def count_wrong(self, frame: Frame, wrong: NDArray[np.bool_]) -> None:
        """Take in which of a frame's sums were decoded wrongly."""
        self._wrong.append(int(np.count_nonzero(wrong)))

    def sums_decoded(self, frame: Frame, sums: Sums) -> None:
        reception = self._reception
        truth = self.true_sums(frame)
        if truth is None:
            return
        if reception.code.exact:
            self.count_wrong(frame, reception.code.wrong(sums, truth))
        if isinstance(reception.code, Vote):
            self._majorities.append(int(reception.code.has_majority(truth).sum()))
            self._overturned.append(int(reception.code.overturned(sums, truth).sum()))
            truth = np.rint(truth)  # so that rounding in the ideal sum breaks no tie
        meant_pieces = reception.pieces_of(truth, frame)
        for decoded, meant in zip(reception.pieces_of(sums, frame), meant_pieces, strict=True):
            self._squares.append(error_sums(decoded.mean, meant.mean)[0])
            if self._is_whole:
                meant.write_to(self._meant, reception.slot.starts)

    def piece_decoded(self, piece: Piece) -> None:
        if self._is_whole:
            self._pieces.append(piece)

    def slot_ended(self, reception: Reception, result: SlotResult) -> Metrics:
        if not self._squares:
            return {}
        sent = reception.slot.starts[-1]
        # Threads end in any order, and this sum does not depend on it.
        metrics = {"aircomp-mse": math.fsum(self._squares) / sent}
        if reception.code.exact:
            metrics["aircomp-error-rate"] = sum(self._wrong) / sent
        if any(self._majorities):
            metrics["aircomp-vote-error"] = sum(self._overturned) / sum(self._majorities)
        if self._pieces:
            meant, lost = reception.expand_apart(self._meant)
            error = np.concatenate([piece.mean for piece in self._pieces]) - meant
            metrics["aircomp-mse"] = float(np.square(error).sum(dtype=np.float64)) / meant.size
            metrics |= lost
        return metrics


class TotalDiagnostics(Observer):
    """Holds a round's mean against the exact one. A skipped round has a mean of 0."""

    def __init__(self, exact_mean: ExactMean) -> None:
        self._exact_mean = exact_mean
        self._exact: dict[int, NDArray[Any] | None] = {}
        self._decoded: dict[int, NDArray[Any]] = {}
        """Both by group."""

    def slot_closed(self, reception: Reception) -> None:
        slot = self._slot = reception.slot
        count = slot.layout.starts[-1]
        self._exact[slot.group] = self._exact_mean(slot) if count else None
        self._decoded[slot.group] = np.zeros(count)

    def piece_decoded(self, piece: Piece) -> None:
        piece.write_to(self._decoded[self._slot.group], self._slot.layout.starts)

    def round_ended(
        self, before: State, after: State, clients: Clients, result: RoundResult
    ) -> Metrics:
        exact_means = [mean for mean in self._exact.values() if mean is not None]
        if not result.slots or len(exact_means) < len(result.slots):
            return {}
        exact = _joined(exact_means, [sum(slot.invited.values()) for slot in result.slots])
        decoded = _joined(list(self._decoded.values()), [slot.weight for slot in result.slots])
        error, power, product = error_sums(decoded, exact)
        return {
            "aircomp-total-mse": error / exact.size,
            "aircomp-mean-power": power / exact.size,
            "aircomp-slope": product / power if power else 1.0,
        }


def _joined(means: list[NDArray[Any]], weights: list[float]) -> NDArray[Any]:
    if not any(weights):
        return np.zeros_like(means[0])
    return means[0] if len(means) == 1 else np.asarray(np.average(means, 0, weights))


@kernel
def error_sums(decoded: NDArray[Any], true: NDArray[Any]) -> tuple[float, float, float]:
    """The sums of (decoded - true)^2, of true^2 and of decoded * true, in one pass."""
    error = power = product = 0.0
    for i in range(true.size):
        got = np.float64(decoded[i])
        wanted = np.float64(true[i])
        error += (got - wanted) ** 2
        power += wanted**2
        product += got * wanted
    return error, power, product
