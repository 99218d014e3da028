"""Difference coding: each client sends the change from what the server already has of it.

    client k:  sends q = Q(w u - h), and adds q to its reference h once the round has counted
    server:    adds the decoded sum to H, and takes H over the last weights of all who have an h

This is EF21 (Richtarik, Sokolov and Fatkhullin, 2021) on a sum. An error of the channel would enter
H and no h, and stay for good. So it needs exact sums.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Compression, Window
from flower_aircomp.uplink.compressing import pull_back
from flower_aircomp.uplink.feedback.plain import Arrived, Feedback, Recovered
from flower_aircomp.uplink.feedback.references import References
from flower_aircomp.uplink.layout import pieces
from flower_aircomp.uplink.result import RoundResult
from flower_aircomp.uplink.transmitter.sending import Plan, Sending
from flower_aircomp.uplink.transmitter.update import FlatReader, Prepared

DISCARDED = "aircomp-discarded"


class DifferenceCoding(Feedback):
    """What a client carries is its reference: the sum of all that it has sent, weight included."""

    carries = True
    precision = np.float64

    # The client's half

    def addend(self, carry: Values | None, weight: float) -> Values | None:
        return None if carry is None or not weight else carry / -weight

    def still(self, update: FlatReader) -> list[int]:
        return [index for index, peak in enumerate(update.fresh_peaks) if not peak]

    def slope(self, prepared: Prepared, plan: Plan) -> float | None:
        return 1.0  # what is cut off is sent later

    def of_unused(self, prepared: Prepared) -> Values | None:
        return prepared.carried

    def of_used(self, prepared: Prepared, plan: Plan, whole: Window) -> NDArray[Any]:
        update = prepared.update
        sent = np.empty(update.starts[-1])
        units = [plan.weight / factor if factor else 0.0 for factor in plan.factors]
        for frame, scaled in Sending(self.code, update, plan).scaled():
            coded = self.code.represent(scaled, frame)
            for part, _, in_frame in pieces(update.starts, frame):
                sent[frame.start :][in_frame] = coded[in_frame] * np.float64(units[part])
        change = pull_back(self.compression, whole, sent)
        return change if prepared.carried is None else change + prepared.carried

    # The server's half

    def divisor(
        self, invited: Mapping[int, float], heard: Mapping[int, float], references: References
    ) -> float:
        return sum({**references.weights, **heard}.values())

    @property
    def is_piecewise(self) -> bool:
        return False

    def discards(self, metrics: Mapping[str, float]) -> bool:
        return bool(metrics.get("aircomp-failed-blocks"))

    def recover(
        self, arrived: Arrived, compression: Compression, whole: Window, sent: Values
    ) -> Recovered:
        before = arrived.references
        total = pull_back(compression, whole, sent.astype(float) * arrived.divisor)
        still = arrived.still
        if before.total is not None:
            total += before.total
            still = still & before.still
        marks = {client: arrived.plan_of(client).mark for client in arrived.weights}
        weights = {**before.weights, **arrived.weights}
        after = References(total, weights, before.marks | marks, arrived.layout, still)
        return Recovered(total / arrived.divisor, None, still, after)

    def metrics(self, result: RoundResult) -> dict[str, float]:
        return {DISCARDED: int(result.discarded)}
