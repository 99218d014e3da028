"""Gains that are a line of sight plus Gaussian scatter."""

import functools
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.radio import NoSurface, UncorrelatedEstimates
from flower_aircomp.base.numerics.seeding import generators_of
from flower_aircomp.base.numerics.streams import generator, stream_keys
from flower_aircomp.base.specs import Decibels, Integer, Real
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.channels.channel import Gains, Link, LinkGenerator, Paths
from flower_aircomp.channels.correlation import correlated
from flower_aircomp.channels.fading_channel import FadingChannel
from flower_aircomp.channels.fading_law import FadingLaw, rice_law
from flower_aircomp.channels.imperfect import gaussian

_DRAWS = 2000


class Fading(FadingChannel):
    """Block fading of mean power 1. Its scatter is independent across subcarriers and antennas.

    `Rayleigh` describes the options.
    """

    correlation: Real = Field(0.0, gt=-1, le=1)
    csi_delay: Integer = Field(0, ge=0, le=10**6)
    surface: Integer = Field(0, ge=0, le=limits.ELEMENTS)
    surface_db: Decibels = Field(-30.0, ge=-150, le=30)

    @model_validator(mode="after")
    def _check_fading(self) -> Self:
        if not self.scattered and (self.correlation or self.csi_delay or self.surface):
            raise ValueError("correlation, csi-delay and surface need fading, as rayleigh has")
        paths = self.subcarriers * self.antennas * self.surface
        limits.check_limit(paths, limits.GAINS, "paths through the surface")
        return self

    @property
    @abstractmethod
    def scattered(self) -> float:
        """The share of the mean power gain that fades."""

    @property
    def perfect(self) -> bool:
        return super().perfect and not self.csi_delay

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
        reflected = self.surface * math.pow(10, self.surface_db / 10)
        return abs(self.loss(seed, client)) ** 2 * (1 + reflected)

    def warnings_for(self, seed: int, clients: int) -> list[RunWarning]:
        warnings: list[RunWarning] = []
        if self.csi_delay and not self.correlation:
            warnings.append(UncorrelatedEstimates())
        if self.surface_db != -30 and not self.surface:
            warnings.append(NoSurface())
        return warnings + super().warnings_for(seed, clients)

    def gains(self, rng: np.random.Generator, server_round: int, client: int) -> Any:
        draws: Any
        if self.shape == (1, 1):
            draws = complex(*rng.standard_normal(2).tolist())
        else:
            draws = gaussian(rng, self.shape)
        return math.sqrt(1 - self.scattered) + draws * math.sqrt(self.scattered / 2)

    def known_gains(self, seed: int, server_round: int, clients: Sequence[int]) -> Gains | None:
        is_plain = self.perfect and not (self.correlation or self.surface)
        draws_as_here = is_built_in(type(self)) and type(self).gains is Fading.gains
        if not (is_plain and draws_as_here and self.shape == (1, 1)):
            return None
        draws = np.zeros((len(clients), 2))
        if self.scattered:
            keys = stream_keys(seed, "fading", server_round, clients)
            for rng, pair in zip(generators_of(keys), draws, strict=True):
                rng.standard_normal(out=pair)
        scatter = draws.view(np.complex128)[:, 0] * math.sqrt(self.scattered / 2)
        gains = math.sqrt(1 - self.scattered) + scatter
        if self.path_loss_db:
            gains *= [self.loss(seed, client) for client in clients]
        return gains

    def scatter(self, rng: np.random.Generator, columns: int) -> Gains:
        """Draw independent columns of Rayleigh gains, in the shape (subcarriers, columns)."""
        return gaussian(rng, (self.subcarriers, columns)) * math.sqrt(0.5)

    def faded(self, loss: complex, seed: int, server_round: int, client: int) -> Link:
        if not (self.rotates or self.subcarriers * self.antennas > 1):
            return Link(loss, loss)  # making a generator would take longer than all else
        if not (self.correlation or self.csi_delay or self.surface):
            return super().faded(loss, seed, server_round, client)
        rng = LinkGenerator(seed, server_round, client)
        self.gains(rng, server_round, client)  # so that the errors take the draws after these
        measured_round = server_round - self.csi_delay
        rounds = {server_round, measured_round}
        direct = {number: self._direct(seed, number, client) * loss for number in rounds}
        link = self.impaired(direct[server_round], rng)
        estimate = link.estimate + (direct[measured_round] - direct[server_round])
        if not self.surface:
            return Link(link.gain, estimate)

        paths = {number: self._reflected(seed, number, client) for number in rounds}
        error = gaussian(rng, paths[server_round].shape) * math.sqrt(self.csi_error / 2)
        # The errors of phase and timing turn the reflected paths as they turn the direct one.
        turn = np.reshape(link.gain / direct[server_round], (*self.shape, 1))
        path_gains = paths[server_round] * loss * turn
        path_estimates = paths[measured_round] * loss + error
        reflected = np.array([path_gains, path_estimates]) * 10 ** (self.surface_db / 20)
        return Link(link.gain, estimate, reflected)

    @property
    def remembers(self) -> bool:
        return bool(self.correlation)

    def draw_many(self, seed: int, draws: range, clients: int) -> tuple[Paths, Paths, Any]:
        needs_links = self.phase_error_deg or self.timing_error_ns or self.csi_delay or self.surface
        if needs_links or not is_built_in(type(self)):
            return super().draw_many(seed, draws, clients)
        limits.check_limit(clients * math.prod(self.shape), limits.GAINS, "gains in a round")
        rng = generator(seed, "draws", draws.start)
        shape = (len(draws), clients)
        scatter = self.scatter(rng, math.prod(shape) * self.antennas)
        scatter = np.moveaxis(scatter.reshape(-1, *shape, self.antennas), 0, 2)
        losses = np.array([self.loss(seed, client).real for client in range(clients)])
        gains = math.sqrt(1 - self.scattered) + scatter * math.sqrt(self.scattered)
        gains *= losses[:, None, None]
        error = gaussian(rng, gains.shape) * math.sqrt(self.csi_error / 2) if self.csi_error else 0
        return Paths(gains), Paths(gains + error), np.broadcast_to(losses**2, shape)

    def _direct(self, seed: int, number: int, client: int) -> Any:
        """Return a client's direct path in the round `number`, before its path loss."""
        sight = math.sqrt(1 - self.scattered)

        def draw(drawn_round: int) -> Any:
            return self.gains(LinkGenerator(seed, drawn_round, client), drawn_round, client) - sight

        return sight + correlated(draw, self.correlation, number)

    def _reflected(self, seed: int, number: int, client: int) -> Gains:
        """Return a client's paths through each of the surface's elements in the round `number`."""

        def draw(drawn_round: int) -> Gains:
            rng = generator(seed, "to the surface", drawn_round, client)
            return self.scatter(rng, self.surface)

        to_the_surface = correlated(draw, self.correlation, number)
        return np.asarray(_from_the_surface(self, seed, number) * to_the_surface[:, None, :])

    def fading_law(self) -> FadingLaw:
        if self.surface:
            raise SettingError(
                "A surface changes the gains' statistics, from which this transceiver works. Use "
                "transceiver=weakest or transceiver=joint."
            )
        return rice_law(self.scattered)

    def inverse_gain(self, cutoff: float, joint: bool) -> float:
        if self.surface:
            raise SettingError("A surface changes the gains' statistics, so use power=peak.")
        if joint and self.subcarriers > 1:
            gains = np.geomspace(self.weakest, 1, 8 if self.path_loss_db else 1)
            return max(self._joint_inverse_at(gain, cutoff) for gain in gains)
        gains = np.geomspace(self.weakest, 1, 200 if self.path_loss_db else 1)
        return max(self._inverse_at(gain, cutoff) for gain in gains)

    def _joint_inverse_at(self, mean_gain: float, cutoff: float) -> float:
        """Estimate `inverse_gain`, which has no formula here, as a mean plus 3 standard errors."""
        links = (self.faded(math.sqrt(mean_gain), 0, 0, draw) for draw in range(_DRAWS))
        costs = np.array([np.mean(np.abs(link.estimate) ** -2.0) for link in links])
        costs *= costs <= 1 / cutoff
        return float(costs.mean() + 3 * costs.std() / math.sqrt(_DRAWS))

    def _inverse_at(self, mean_gain: float, cutoff: float) -> float:
        """Integrate `inverse_gain` over the Rice distribution of the estimate's magnitude."""
        from scipy import integrate, special

        spread = math.sqrt(mean_gain * self.scattered + self.csi_error)
        direct = math.sqrt(mean_gain * (1 - self.scattered)) / spread

        def weight(log_root: float) -> float:
            root = math.exp(log_root)
            return float(2 * math.exp(-((root - direct) ** 2)) * special.i0e(2 * root * direct))

        low = max(math.sqrt(cutoff) / spread, direct - 9)
        high = max(low, direct) + 9
        return float(integrate.quad(weight, math.log(low), math.log(high))[0]) / spread**2


@functools.lru_cache(maxsize=4)
def _from_the_surface(channel: Fading, seed: int, number: int) -> Gains:
    """Return the gains from surface to server, in the shape (subcarriers, antennas, elements)."""

    def draw(drawn_round: int) -> Gains:
        rng = generator(seed, "from the surface", drawn_round)
        return channel.scatter(rng, channel.antennas * channel.surface)

    return np.reshape(correlated(draw, channel.correlation, number), (*channel.shape, -1))
