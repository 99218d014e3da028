"""What channels share: path loss, and errors of knowledge, phase and timing."""

import cmath
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.radio import LargeCsiError
from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.specs import Decibels, Real
from flower_aircomp.channels.channel import Channel, Gains, Link, LinkGenerator


class ImperfectChannel(Channel):
    """A channel whose `gains` are weakened by a path loss, and then imperfectly known.

    `FadingChannel` describes the options.
    """

    path_loss_db: Decibels = Field(0.0, ge=0, le=100)
    csi_error: Real = Field(0.0, ge=0, le=100)
    phase_error_deg: Real = Field(0.0, ge=0, le=180)
    # These two are options of the transceiver, to which `with_channel_options` moves them.
    threshold: Annotated[Real, Field(gt=0, le=100)] | None = None
    power: Literal["peak", "average"] = "peak"
    spacing_khz: Real = Field(15.0, gt=0, le=1e6)
    timing_error_ns: Real = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        prefix = 1e6 / self.spacing_khz / 4
        if self.timing_error_ns > prefix:
            raise ValueError(
                f"timing-error-ns={self.timing_error_ns:g} is beyond the cyclic prefix, which is "
                f"at most a quarter of a symbol: {prefix:.0f} ns at {self.spacing_khz:g} kHz"
            )
        return self

    @property
    def perfect(self) -> bool:
        return not (self.csi_error or self.phase_error_deg or self.timing_error_ns)

    @property
    def weakest(self) -> float:
        """The power gain of the largest path loss."""
        return math.pow(10, -self.path_loss_db / 10)

    def loss(self, seed: int, client: int) -> complex:
        """The amplitude that a client's path loss leaves. It is the same in every round."""
        if not self.path_loss_db:
            return complex(1)
        share_of_loss = generator(seed, "path loss", client=client).random()
        return complex(self.weakest ** (share_of_loss / 2))

    def link(self, seed: int, server_round: int, client: int) -> Link:
        return self.faded(self.loss(seed, client), seed, server_round, client)

    def fade(self, seed: int, server_round: int, client: int, number: int) -> Any:
        return super().fade(seed, server_round, client, number) * self.loss(seed, client)

    @property
    def spaced_subcarriers(self) -> int | None:
        return len(self.link(0, 1, 0).gain) if self.timing_error_ns else None

    def warnings_for(self, seed: int, clients: int) -> list[RunWarning]:
        if not self.csi_error or clients < 1:
            return []
        mean = np.mean([self.mean_gain(seed, client) for client in range(min(clients, 20))])
        if self.csi_error > mean:
            return [LargeCsiError(self.csi_error, float(mean))]
        return []

    def faded(self, loss: complex, seed: int, server_round: int, client: int) -> Link:
        """The link of a client with this path loss."""
        rng = LinkGenerator(seed, server_round, client)
        return self.impaired(self.gains(rng, server_round, client) * loss, rng)

    def impaired(self, gain: Any, rng: np.random.Generator) -> Link:
        """The link of these gains, with the errors of knowledge, phase and timing."""
        estimate = gain
        if not self.perfect:
            shape = np.shape(gain)
            error = gaussian(rng, shape) if shape else complex(*rng.standard_normal(2).tolist())
            estimate = gain + error * math.sqrt(self.csi_error / 2)
            turn = cmath.exp(1j * math.radians(self.phase_error_deg) * rng.standard_normal())
            gain = gain * turn
        if self.timing_error_ns:
            gain = gain * self.delayed(len(gain), [rng.uniform(0, self.timing_error_ns)])
        return Link(gain, estimate)

    def delayed(self, subcarriers: int, delays_ns: Any) -> Gains:
        """Each delay's gain on each subcarrier, in the shape (subcarriers, delays)."""
        turns = np.outer(np.arange(subcarriers) * self.spacing_khz * 1e-6, delays_ns)
        return np.asarray(np.exp(-2j * np.pi * turns))


def gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Gains:
    """Complex draws whose two parts have a variance of 1 each."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0]
