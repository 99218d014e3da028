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
    """What `Transceiver.decide` knows of a round. Each array has a row for each sampled client.

    Its properties give more: `rng`, `mean_gains`, `energy`, `last_heard`, `value_noise`,
    `norms`, `levels` and `powers`, and for a reflecting surface `reflected` and `whole`.

    Attributes
    ----------
    clients : array of shape (clients,)
        Their ids, rising. The rows change under sampling, so keep what you remember by id. An id
        that is text in `AirComp` is a fixed large number here.
    estimates : complex array of shape (clients, subcarriers, antennas)
        The estimated gains. With a surface, they are those of the direct path.
    weights : array of shape (clients,)
        The clients' weights in the mean. Their signals are weighted already.
    noise : float
        P_N, the noise's variance on a real channel use. The power limit is 1.
    round : int, default 1
        The round's number.
    uses : int, default 1
        The length of a client's signal, in real channel uses.
    state : dict
        The transceiver's memory, which lasts from round to round and is in the checkpoint. It may
        hold numbers, text and NumPy arrays, in plain dicts, lists, tuples and sets.

    Examples
    --------
    >>> info = RoundInfo(np.array([3, 7]), np.ones((2, 1, 4)), np.ones(2), noise=0.01)
    >>> info.whole().shape, info.last_heard.tolist(), info.state
    ((2, 1, 4), [0, 0], {})
    """

    clients: NDArray[Any]
    estimates: Gains
    weights: Reals
    noise: float
    round: int = 1
    uses: int = 1
    state: dict[Any, Any] = field(default_factory=dict)

    _seed: int = 0
    _mean_gain: Callable[[int], float] = lambda _: 1.0
    _energy: Mapping[int, float] = field(default_factory=dict)
    _last_heard: Mapping[int, int] = field(default_factory=dict)
    _sizes: tuple[Reals, Reals] | None = None
    _reflected: Gains | None = None
    _copies: int = 1
    _powers: Reals | None = None

    @functools.cached_property
    def reflected(self) -> Gains | None:
        """The estimates through each element of a surface, or None if there is no surface.

        Their shape is (clients, subcarriers, antennas, elements).
        """
        return self._reflected

    def whole(self, phases: Any = 1) -> Gains:
        """Return the estimates of all paths together, with these phases of a surface's elements."""
        return Paths(self.estimates, self.reflected).whole(phases)

    @property
    def ignored_the_surface(self) -> bool:
        """Whether there is a surface whose paths the transceiver has not read."""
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
        """Each client's energy spent so far, in units of the power limit times a channel use."""
        return np.array([self._energy.get(client, 0.0) for client in self.clients.tolist()])

    @functools.cached_property
    def last_heard(self) -> NDArray[np.int64]:
        """The last round in which each client was heard, or 0."""
        return np.array([self._last_heard.get(client, 0) for client in self.clients.tolist()])

    @property
    def norms(self) -> Reals:
        """Each update's L2 norm, including its client's error-feedback residual.

        This and `levels` need the transceiver's class attribute `needs_norms = True`. A round then
        takes two steps, and the normalization factors are fixed over all sampled clients.
        """
        return self._reported()[0]

    @property
    def levels(self) -> Reals:
        """Each signal's amplitude before its precoder, as a share of the power limit's.

        It is 1 for a digital code. A precoder may be as large as 1 over it. See also `norms`.
        """
        return self._reported()[1]

    @property
    def powers(self) -> Reals:
        """Each signal's mean power before its precoder, as a share of the power limit.

        Under a peak limit, an analog signal's is far below 1. It is known if the transceiver has
        the class attribute `needs_powers = True`, and is otherwise taken to be 1.
        """
        return np.ones(len(self.clients)) if self._powers is None else self._powers

    def _reported(self) -> tuple[Reals, Reals]:
        if self._sizes is None:
            raise SettingError(
                "A transceiver that reads info.norms or info.levels needs the class attribute "
                "needs_norms = True, so that the clients report them first."
            )
        return self._sizes
