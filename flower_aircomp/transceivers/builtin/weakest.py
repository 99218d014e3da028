"""Inversion to the level of the weakest client."""

from typing import Annotated, Any, Literal

import numpy as np

from flower_aircomp.base.specs import Word
from flower_aircomp.channels.channel import Gains, Paths
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.builtin.inversion import harmonic_power, inverted
from flower_aircomp.transceivers.joint_search import Steering, search
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Weights, combined
from flower_aircomp.transceivers.weighting import Weighting

Phases = Annotated[Literal["best", "fixed"], Word]


class Weakest(Weighting):
    """Every client inverts its gain, and all arrive with the most power that the weakest can reach.

    With the estimate g = m^H h behind the combiner, a client's precoder is

        b = amplitude / g,    amplitude^2 = the least |g|^2 among the clients

    With subcarriers, the harmonic mean of |g|^2 counts. Only a client whose gain is 0 is silent.
    With antennas, m is the combiner under which the weakest client is strongest.

    Parameters
    ----------
    weighted : bool, default False
        Whether a client whose signal has the amplitude l <= 1 may use |b| up to 1 / l, so that a
        client with a small weight or update is not held to the largest one's limit. It needs the
        code `analog`, and a round takes two steps.
    phases : {"best", "fixed"}, default "best"
        Whether a reflecting surface's phases are chosen with the combiner, or stay at 1.

    Examples
    --------
    >>> design = Weakest().design(np.array([[[2.0]], [[0.5]]]), np.ones(2), noise=0.01)
    >>> design.precoders.real.tolist(), design.amplitude
    ([[0.25], [1.0]], 0.5)
    """

    name = "weakest"

    phases: Phases = "best"

    @property
    def acts_as_awgn(self) -> bool:
        return True

    @property
    def takes_draws(self) -> bool:
        return type(self) is Weakest and not self.weighted

    def decide(self, info: RoundInfo) -> Design:
        paths = steerable(info, self.phases)
        if paths.reflected is None and not self.weighted:
            return super().decide(info)
        # Neither search is exact, so the unweighted one's result may be the better.
        levels = self.amplitudes(info)
        tried = [paths, paths.scaled(1 / levels[:, 0])] if self.weighted else [paths]
        designs = (equalized(paths, _best(searched), levels) for searched in tried)
        return max(designs, key=lambda design: design.amplitude)

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return equalized(Paths(estimates), _best(Paths(estimates)))


def steerable(info: RoundInfo, phases: str) -> Paths:
    """Return the estimates, with a surface's paths apart if its phases are to be chosen."""
    return Paths(info.estimates, info.reflected) if phases == "best" else Paths(info.whole())


def equalized(paths: Paths, steering: Steering, levels: Any = 1, least: float = 0.0) -> Design:
    """Let all who can arrive with a power above `least` do so, as loud as the weakest of them."""
    gains = combined(paths.whole(steering.phases), steering.combiner)
    powers = harmonic_power(gains / levels)[..., None]
    lowest = np.where(powers > least, powers, np.inf).min(axis=-2, keepdims=True)
    amplitude: Any = np.sqrt(np.where(lowest < np.inf, lowest, 1))
    if gains.ndim == 2:  # there is no axis of draws
        amplitude = amplitude.item()
    precoders = inverted(gains, amplitude, powers > least)
    return Design(precoders, steering.combiner, amplitude, steering.phases)


def _best(paths: Paths) -> Steering:
    if paths.reflected is None:
        return Steering(max_min_combiner(paths.direct), 1)
    return search(paths)
