"""What a transceiver knows when it decides a round."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.channels.channel import Gains, Paths

Reals = NDArray[np.float64]


@dataclass(frozen=True)
class RoundInfo:
    """Each array has a row for each invited client, in the order of `clients`."""

    clients: NDArray[Any]
    """Their ids, rising. Keep what you remember by these, since the rows change under sampling."""
    estimates: Gains
    """Of the gains, or with a surface of the direct path: (clients, subcarriers, antennas)."""
    weights: Reals
    noise: float
    """P_N, the variance of a real channel use."""
    round: int = 1
    uses: int = 1
    """The length of a client's signal."""
    state: dict[Any, Any] = field(default_factory=dict)
    """Yours to change. It lasts from round to round, and is in the checkpoint."""

    _seed: int = 0
    _mean_gain: Callable[[int], float] = lambda _: 1.0
    _energy: Mapping[int, float] = field(default_factory=dict)
    _last_heard: Mapping[int, int] = field(default_factory=dict)
    _sizes: tuple[Reals, Reals] | None = None
    _reflected: Gains | None = None
    _copies: int = 1

    @functools.cached_property
    def reflected(self) -> Gains | None:
        """With a surface, the estimates of each element's path, along a further axis."""
        return self._reflected

    def whole(self, phases: Any = 1) -> Gains:
        """The estimates of all paths together, with these phases of a surface's elements."""
        return Paths(self.estimates, self.reflected).whole(phases)

    @property
    def ignored_the_surface(self) -> bool:
        """Whether there is one whose paths nobody has read."""
        return self._reflected is not None and "reflected" not in vars(self)

    @property
    def value_noise(self) -> float:
        """The noise's variance on one value: P_N over its copies, where those meet the same gains.

        Two copies share a complex symbol, and more lie on several subcarriers.
        """
        paths = [self.estimates] if self._reflected is None else [self.estimates, self._reflected]
        if self._copies > 2 and any((gains != gains[:, :1]).any() for gains in paths):
            return self.noise
        return self.noise / self._copies

    @property
    def signal_powers(self) -> Any:
        """The share of the power limit that each signal takes, before its precoder."""
        return 1.0 if self._sizes is None else np.minimum(self.levels, 1) ** 2

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """A generator for this round, fixed by the run's seed."""
        return generator(self._seed, "transceiver", self.round)

    @functools.cached_property
    def mean_gains(self) -> Reals:
        """Each client's mean power gain in this round."""
        return np.array([self._mean_gain(client) for client in self.clients.tolist()])

    @functools.cached_property
    def energy(self) -> Reals:
        """Spent so far, in units of the power limit times a channel use."""
        return np.array([self._energy.get(client, 0.0) for client in self.clients.tolist()])

    @functools.cached_property
    def last_heard(self) -> NDArray[np.int64]:
        """The last round in which the client counted, or 0."""
        return np.array([self._last_heard.get(client, 0) for client in self.clients.tolist()])

    @property
    def norms(self) -> Reals:
        """Each update's L2 norm, with what its client carries."""
        return self._reported()[0]

    @property
    def levels(self) -> Reals:
        """Each signal's amplitude before its precoder, as a share of the power limit's."""
        return self._reported()[1]

    def _reported(self) -> tuple[Reals, Reals]:
        if self._sizes is None:
            raise SettingError(
                "A transceiver that reads info.norms or info.levels needs the class attribute "
                "needs_norms = True, so that the clients report them first."
            )
        return self._sizes
