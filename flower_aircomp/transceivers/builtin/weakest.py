"""Inversion to the level of the weakest client."""

from typing import Annotated, Any, Literal

import numpy as np

from flower_aircomp.base.specs import Word
from flower_aircomp.channels.channel import Gains, Paths
from flower_aircomp.transceivers.beamforming import max_min_combiner
from flower_aircomp.transceivers.builtin.inversion import harmonic_power, inverted
from flower_aircomp.transceivers.joint_search import Found, search
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Weights, combined
from flower_aircomp.transceivers.weighting import Weighting

Phases = Annotated[Literal["best", "fixed"], Word]


class Weakest(Weighting):
    """Everyone speaks whose gain is not 0, and arrives as loud as the weakest can."""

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
        designs = (equalized(paths, _best(own), levels) for own in tried)
        return max(designs, key=lambda design: design.amplitude)

    def design(self, estimates: Gains, weights: Weights, noise: float) -> Design:
        return equalized(Paths(estimates), _best(Paths(estimates)))


def steerable(info: RoundInfo, phases: str) -> Paths:
    """The estimates, with a surface's paths apart if its phases are to be chosen."""
    return Paths(info.estimates, info.reflected) if phases == "best" else Paths(info.whole())


def equalized(paths: Paths, found: Found, levels: Any = 1, least: float = 0.0) -> Design:
    """Those who can arrive with a power above `least` do so, as loud as the weakest of them."""
    gains = combined(paths.whole(found.phases), found.combiner)
    powers = harmonic_power(gains / levels)[..., None]
    lowest = np.where(powers > least, powers, np.inf).min(axis=-2, keepdims=True)
    amplitude: Any = np.sqrt(np.where(lowest < np.inf, lowest, 1))
    amplitude = amplitude.item() if gains.ndim == 2 else amplitude
    precoders = inverted(gains, amplitude, powers > least)
    return Design(precoders, found.combiner, amplitude, found.phases)


def _best(paths: Paths) -> Found:
    return Found(max_min_combiner(paths.direct), 1) if paths.reflected is None else search(paths)
