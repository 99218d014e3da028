"""Scheduling under a long-term budget of energy."""

import math

import numpy as np
from pydantic import Field

from flower_aircomp.base.specs import Real
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.builtin.inversion import harmonic_power, inverted
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver, combined


class Lyapunov(Transceiver):
    """Each client has a queue of the energy a channel use that it has spent beyond `energy`.

    It inverts its gain, to arrive with the power `threshold`, if the peak limit allows that and
    `v` times its relative squared norm is at least its queue times the energy that this takes.
    """

    name = "lyapunov"
    needs_norms = True
    advice_if_silent = "Lower its threshold, or raise its energy."

    energy: Real = Field(0.1, gt=0)
    v: Real = Field(1.0, ge=0)
    threshold: Real = Field(0.1, gt=0, le=100)

    @property
    def acts_as_awgn(self) -> bool:
        return True

    @property
    def fixed_amplitude(self) -> float:
        return math.sqrt(self.threshold)

    def decide(self, info: RoundInfo) -> Design:
        combiner = max_min_combiner(estimates := info.whole())
        powers = harmonic_power(gains := combined(estimates, combiner))
        queues = [
            self._queue(info, *own)
            for own in zip(info.clients.tolist(), info.energy.tolist(), strict=True)
        ]
        needed = self.threshold / np.maximum(powers, self.threshold) * info.levels**2
        worth = self.v * info.norms**2 / (np.mean(info.norms**2) or 1)
        chosen = (powers >= self.threshold) & (worth >= np.array(queues) * needed)
        amplitude = self.fixed_amplitude
        return Design(inverted(gains, amplitude, chosen[:, None]), combiner, amplitude)

    def _queue(self, info: RoundInfo, client: int, spent: float) -> float:
        """After the last round. It has drained in every round since the client was invited."""
        queue, before, number, uses = info.state.get(client, (0.0, spent, info.round, 1))
        queue = max(queue + (spent - before) / uses - self.energy * (info.round - number), 0.0)
        info.state[client] = queue, spent, info.round, max(info.uses, 1)
        return float(queue)
