"""What the built-in channels share: path loss, block fading, and errors of knowledge."""

import cmath
import math
from abc import abstractmethod
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from flower_aircomp.base.specs import Decibels, Real
from flower_aircomp.base.streams import generator
from flower_aircomp.channels.channel import Channel, Link


class Fading(Channel):
    """A line of sight plus Gaussian scatter, of mean power 1 before the path loss."""

    path_loss_db: Decibels = Field(0.0, ge=0, le=100)
    csi_error: Real = Field(0.0, ge=0, le=100)
    phase_error_deg: Real = Field(0.0, ge=0, le=180)
    # These two are the transceiver's. A channel's spec may hold them, and only passes them on.
    threshold: Annotated[Real, Field(gt=0, le=100)] | None = None
    power: Literal["peak", "average"] = "peak"

    @property
    @abstractmethod
    def scattered(self) -> float:
        """The share of the mean power gain that fades."""

    @property
    def for_transceiver(self) -> dict[str, Any]:
        return self.model_dump(include={"threshold", "power"}, exclude_unset=True)

    @property
    def perfect(self) -> bool:
        return self.csi_error == 0 and self.phase_error_deg == 0

    @property
    def rotates(self) -> bool:
        return self.scattered > 0 or not self.perfect

    @property
    def weakest(self) -> float:
        """The mean power gain at the largest path loss."""
        return math.pow(10, -self.path_loss_db / 10)

    @property
    def floor(self) -> float:
        return 0.0 if self.scattered or self.csi_error else self.weakest

    def link(self, seed: int, server_round: int, client: int) -> Link:
        """A client's path loss is the same in every round."""
        gain = estimate = complex(1)
        if self.path_loss_db:
            gain = estimate = gain * self.weakest ** (
                generator(seed, "path loss", client=client).random() / 2
            )
        if self.rotates:
            draws = generator(seed, "fading", server_round, client).standard_normal(5).tolist()
            scatter = complex(*draws[:2]) * math.sqrt(self.scattered / 2)
            gain *= math.sqrt(1 - self.scattered) + scatter
            estimate = gain + complex(*draws[2:4]) * math.sqrt(self.csi_error / 2)
            gain *= cmath.exp(1j * math.radians(self.phase_error_deg) * draws[4])
        return Link(gain, estimate)

    def inverse_gain(self, cutoff: float) -> float:
        gains = np.geomspace(self.weakest, 1, 200 if self.path_loss_db else 1)
        return max(self._inverse_at(gain, cutoff) for gain in gains)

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
