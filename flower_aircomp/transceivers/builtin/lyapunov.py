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
    """Scheduling under a long-term budget of `energy` for each client, by a virtual queue.

    With e the energy that a client spent on a channel use in a round, or 0, its queue is

        q <- max(q + e - energy, 0)

    It inverts its gain, to arrive with the power `threshold`, if the peak limit allows that and

        v * (its squared norm / the clients' mean of those) >= q * (the most that e could be)

    So after T rounds its mean e is at most energy + q / T. The clients report their norms first,
    so a round takes two steps.

    Parameters
    ----------
    energy : float, default 0.1
        The budget for a channel use, as a share of the power limit.
    v : float, default 1
        The weight of an update's norm against the queue. The larger, the later the budget binds.
    threshold : float, default 0.1
        The power with which signals arrive, and so the least power gain with which a client can
        transmit.

    Examples
    --------
    With v = 0, a client that has overspent pauses until its queue is empty:

    >>> from flower_aircomp import AirComp
    >>> air = AirComp(code="analog", channel="rayleigh", transceiver=Lyapunov(v=0), seed=0)
    >>> [int(air.aggregate(np.ones((20, 4))).metrics["aircomp-heard"]) for _ in range(3)]
    [20, 4, 8]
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
        estimates = info.whole()
        combiner = max_min_combiner(estimates)
        gains = combined(estimates, combiner)
        powers = harmonic_power(gains)
        queues = [
            self._queue(info, client, spent)
            for client, spent in zip(info.clients.tolist(), info.energy.tolist(), strict=True)
        ]
        needed = self.threshold / np.maximum(powers, self.threshold) * info.levels**2
        worth = self.v * info.norms**2 / (np.mean(info.norms**2) or 1)
        chosen = (powers >= self.threshold) & (worth >= np.array(queues) * needed)
        amplitude = self.fixed_amplitude
        return Design(inverted(gains, amplitude, chosen[:, None]), combiner, amplitude)

    def _queue(self, info: RoundInfo, client: int, spent: float) -> float:
        """Update and return a client's queue, which drains in uninvited rounds too."""
        queue, spent_before, last_round, uses = info.state.get(client, (0.0, spent, info.round, 1))
        queue = max(
            queue + (spent - spent_before) / uses - self.energy * (info.round - last_round), 0.0
        )
        info.state[client] = queue, spent, info.round, max(info.uses, 1)
        return float(queue)
