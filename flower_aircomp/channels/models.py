"""Channel models: the gain that each client meets, and what it does about it."""

import cmath
import functools
import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Decibels, Named, Real, build
from flower_aircomp.base.streams import generator

_DEFAULT_THRESHOLD = 0.1


@dataclass(frozen=True)
class Link:
    """One client's channel in one round."""

    gain: complex
    """What the air does to the signal, phase error included."""
    estimate: complex
    """What the client is told that the gain is."""
    silent: bool


def invert(estimate: complex, amplitude: float) -> complex:
    """The factor by which a client multiplies its signal, so that it arrives with `amplitude`."""
    return amplitude / estimate


class Channel(Named):
    """Additive white Gaussian noise, under truncated channel inversion where gains vary."""

    name = "awgn"

    path_loss_db: Decibels = Field(0.0, ge=0, le=100)
    csi_error: Real = Field(0.0, ge=0, le=100)
    phase_error_deg: Real = Field(0.0, ge=0, le=180)
    threshold: Annotated[Real, Field(gt=0, le=100)] | None = None
    power: Literal["peak", "average"] = "peak"

    @property
    def scattered(self) -> float:
        """The share of the mean power gain that fades."""
        return 0.0

    @property
    def perfect(self) -> bool:
        """Whether clients know their gains exactly."""
        return self.csi_error == 0 and self.phase_error_deg == 0

    @property
    def rotates(self) -> bool:
        """Whether gains are complex, so that channel uses pair up into symbols."""
        return self.scattered > 0 or not self.perfect

    @property
    def weakest(self) -> float:
        """The mean power gain at the largest path loss."""
        return math.pow(10, -self.path_loss_db / 10)

    @property
    def cutoff(self) -> float:
        """The estimated power gain under which a client stays silent."""
        if self.threshold is not None:
            return self.threshold
        return _DEFAULT_THRESHOLD if self.scattered or self.csi_error else self.weakest

    @property
    def amplitude(self) -> float:
        """The common amplitude with which signals arrive. It follows from the power limit alone."""
        return math.sqrt(self.cutoff if self.power == "peak" else _average_limit(self))

    def effective_snr_db(self, snr_db: float) -> float:
        """The SNR once the receiver has undone the amplitude."""
        return snr_db + 20 * math.log10(self.amplitude)

    def band(self, uses: int) -> int:
        """The channel uses that a signal takes: an odd one fills up its last complex symbol."""
        return uses + uses % 2 if self.rotates else uses

    def link(self, seed: int, server_round: int, client: int) -> Link:
        """Draw a client's channel. Its path loss is the same in every round."""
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
        return Link(gain, estimate, abs(estimate) ** 2 < self.cutoff)


class Rayleigh(Channel):
    """Block fading with no line of sight: the gain is CN(0, 1)."""

    name = "rayleigh"

    @property
    def scattered(self) -> float:
        return 1.0


class Rician(Channel):
    """Block fading with a line of sight `k-db` above the scattered power."""

    name = "rician"

    k_db: Decibels = Field(10.0, ge=-60, le=60)

    @property
    def scattered(self) -> float:
        return 1 / (1 + math.pow(10, self.k_db / 10))


@functools.lru_cache(maxsize=64)
def _average_limit(channel: Channel) -> float:
    """The received power at which the client that spends most has a mean power of 1."""
    gains = np.geomspace(channel.weakest, 1, 200 if channel.path_loss_db else 1)
    if not (channel.scattered or channel.csi_error):
        return max(channel.cutoff, channel.weakest)
    cost = max(_inversion_cost(channel, gain) for gain in gains)
    if cost < 1e-12:
        raise SettingError(f"channel={channel.spec!r} silences every client. Lower the threshold.")
    return 1 / cost


def _inversion_cost(channel: Channel, mean_gain: float) -> float:
    """E[1/g; g >= cutoff] for the estimated power gain g, whose root is Rice-distributed."""
    from scipy import integrate, special

    spread = math.sqrt(mean_gain * channel.scattered + channel.csi_error)
    direct = math.sqrt(mean_gain * (1 - channel.scattered)) / spread

    def weight(log_root: float) -> float:
        root = math.exp(log_root)
        return float(2 * math.exp(-((root - direct) ** 2)) * special.i0e(2 * root * direct))

    low = max(math.sqrt(channel.cutoff) / spread, direct - 9)
    high = max(low, direct) + 9
    return float(integrate.quad(weight, math.log(low), math.log(high))[0]) / spread**2


CHANNELS = {model.name: model for model in (Channel, Rayleigh, Rician)}


def make_channel(spec: str) -> Channel:
    """Build the channel that `spec` names.

    >>> round(make_channel("rayleigh").effective_snr_db(25.0), 9)
    15.0
    """
    return build("channel", spec, CHANNELS)
