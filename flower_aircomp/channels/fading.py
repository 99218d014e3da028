"""Gains that are a line of sight plus Gaussian scatter."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from flower_aircomp.channels.channel import Link
from flower_aircomp.channels.fading_channel import FadingChannel
from flower_aircomp.channels.impaired import gaussian

_DRAWS = 2000


class Fading(FadingChannel):
    """Block fading of mean power 1. Its scatter is independent across subcarriers and antennas."""

    @property
    @abstractmethod
    def scattered(self) -> float:
        """The share of the mean power gain that fades."""

    @property
    def rotates(self) -> bool:
        return self.scattered > 0 or not self.perfect

    @property
    def uniform_phase(self) -> bool:
        return self.scattered == 1

    @property
    def floor(self) -> float:
        return 0.0 if self.scattered or self.csi_error else self.weakest

    def mean_gain(self, seed: int, client: int) -> float:
        return abs(self.loss(seed, client)) ** 2

    def gains(self, rng: np.random.Generator, server_round: int, client: int) -> Any:
        shape = self.shape
        draws = (
            complex(*rng.standard_normal(2).tolist()) if shape == (1, 1) else gaussian(rng, shape)
        )
        return math.sqrt(1 - self.scattered) + draws * math.sqrt(self.scattered / 2)

    def faded(self, loss: complex, seed: int, server_round: int, client: int) -> Link:
        if self.rotates or self.subcarriers * self.antennas > 1:
            return super().faded(loss, seed, server_round, client)
        return Link(loss, loss)  # making a generator would take longer than all else

    def inverse_gain(self, cutoff: float, joint: bool) -> float:
        if joint and self.subcarriers > 1:
            gains = np.geomspace(self.weakest, 1, 8 if self.path_loss_db else 1)
            return max(self._joint_inverse_at(gain, cutoff) for gain in gains)
        gains = np.geomspace(self.weakest, 1, 200 if self.path_loss_db else 1)
        return max(self._inverse_at(gain, cutoff) for gain in gains)

    def _joint_inverse_at(self, mean_gain: float, cutoff: float) -> float:
        """There is no formula, so this is a mean of draws plus three standard errors."""
        links = (self.faded(math.sqrt(mean_gain), 0, 0, draw) for draw in range(_DRAWS))
        costs = np.array([np.mean(np.abs(link.estimate) ** -2.0) for link in links])
        costs *= costs <= 1 / cutoff
        return float(costs.mean() + 3 * costs.std() / math.sqrt(_DRAWS))

    def _inverse_at(self, mean_gain: float, cutoff: float) -> float:
        """The root of the estimated power gain is Rice-distributed."""
        from scipy import integrate, special

        spread = math.sqrt(mean_gain * self.scattered + self.csi_error)
        direct = math.sqrt(mean_gain * (1 - self.scattered)) / spread

        def weight(log_root: float) -> float:
            root = math.exp(log_root)
            return float(2 * math.exp(-((root - direct) ** 2)) * special.i0e(2 * root * direct))

        low = max(math.sqrt(cutoff) / spread, direct - 9)
        high = max(low, direct) + 9
        return float(integrate.quad(weight, math.log(low), math.log(high))[0]) / spread**2
