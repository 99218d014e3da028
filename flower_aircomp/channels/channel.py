"""What every channel is: the gains that nature gives."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.streams import generator, stream_key
from flower_aircomp.base.specs import Named
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.channels.mean_gain import MeanGains

Gains = NDArray[np.complex128]


@dataclass(frozen=True)
class Link:
    """One client's channel in one round: numbers, or arrays of shape (subcarriers, antennas)."""

    gain: Any
    """What the air does to the signal."""
    estimate: Any
    """What the radios take the gain to be."""
    reflected: Any = None
    """With a surface, those two are of the direct path. This holds the same two of each element,
    in the shape (2, subcarriers, antennas, elements)."""

    def scaled(self, factor: float) -> "Link":
        """With all its amplitudes times `factor`."""
        parts = self.gain, self.estimate, self.reflected
        return Link(*(part if part is None else np.multiply(part, factor) for part in parts))


@dataclass(frozen=True)
class Paths:
    """The gains of a round's clients, or their estimates."""

    direct: Gains
    """Of shape (clients, subcarriers, antennas)."""
    reflected: Gains | None = None
    """Through each element of a surface, along a further axis."""

    @classmethod
    def stacked(cls, each: Sequence["Paths"]) -> "Paths":
        """Along a new first axis."""
        reflected = None if each[0].reflected is None else np.array([one.reflected for one in each])
        return cls(np.array([one.direct for one in each]), reflected)

    def scaled(self, factors: Any) -> "Paths":
        """With a factor for each client."""
        own = factors[..., None, None]
        reflected = None if self.reflected is None else self.reflected * own[..., None]
        return Paths(self.direct * own, reflected)

    def __getitem__(self, draw: int) -> "Paths":
        return Paths(self.direct[draw], None if self.reflected is None else self.reflected[draw])

    def whole(self, phases: Any = 1) -> Gains:
        """All paths together, with these phases of the elements."""
        if self.reflected is None:
            return self.direct
        return np.asarray(self.direct + (self.reflected * phases).sum(axis=-1))


class LinkGenerator(np.random.Generator):
    """The generator of one client in one round."""

    def __init__(self, seed: int, server_round: int, client: int) -> None:
        super().__init__(np.random.PCG64(int(stream_key(seed, "fading", server_round, client))))
        self._seed, self._client = seed, client

    @functools.cached_property
    def fixed(self) -> np.random.Generator:
        """One that gives this client the same draws in every round, as for its place."""
        return generator(self._seed, "fixed for a client", client=self._client)


class Channel(Named):
    """Gives each client its gains for each round. Options are annotated fields."""

    @abstractmethod
    def gains(self, rng: np.random.Generator, server_round: int, client: int) -> Any:
        """A number, or an array of shape (subcarriers, antennas).

        `rng` is this client's and this round's. `rng.fixed` is the client's for the whole run.
        """

    def link(self, seed: int, server_round: int, client: int) -> Link:
        """The gains and their estimates. The same arguments must always give the same."""
        gains = self.gains(LinkGenerator(seed, server_round, client), server_round, client)
        return Link(gains, gains)

    def known_gains(self, seed: int, server_round: int, clients: Sequence[int]) -> Gains | None:
        """The one gain of each client's `link`, if all can be drawn at once and are known."""
        return None

    @property
    def rotates(self) -> bool:
        """Whether gains may be complex, so that channel uses pair up into symbols."""
        return True

    @property
    def perfect(self) -> bool:
        """Whether every estimate is the gain itself."""
        return type(self).link is Channel.link

    @property
    def uniform_phase(self) -> bool | None:
        """Whether a gain's phase is as likely one as another; None if that is not known."""
        return None

    @property
    def floor(self) -> float:
        """A power gain that no estimate falls under; 0 if there is none."""
        return 0.0

    @property
    def files(self) -> list[Path]:
        """The files that the server reads for it."""
        return []

    @property
    def remembers(self) -> bool:
        """Whether a round's gains are correlated with the last one's."""
        return False

    @property
    def client_count(self) -> int | None:
        """How many clients it has gains for, if that is limited."""
        return None

    @property
    def has_every_round(self) -> bool:
        """Whether it may be asked for rounds that a run does not play. A user's never is."""
        return is_built_in(type(self))

    @property
    def spaced_subcarriers(self) -> int | None:
        """How many subcarriers it has, if its gains depend on their spacing."""
        return None

    def mean_gain(self, seed: int, client: int) -> float:
        """A client's mean power gain, if that is the same in every round. By default round 1's."""
        if type(self).mean_gain_in is not Channel.mean_gain_in:
            return float(self.mean_gain_in(seed, 1, client))
        return self.estimated_gains.estimate(self, seed, 1, client)

    def mean_gain_in(self, seed: int, server_round: int, client: int) -> float:
        """A client's mean power gain in one round, over the fading.

        Unless `mean_gain` states it, it is that of 1,000 fades of this round, or 1 if that fits.
        """
        if type(self).mean_gain is not Channel.mean_gain:
            return self.mean_gain(seed, client)
        return self.estimated_gains.estimate(self, seed, server_round, client)

    def fade(self, seed: int, server_round: int, client: int, number: int) -> Any:
        """The gains that this round would have with the generator of the round `number`."""
        return self.gains(LinkGenerator(seed, number, client), server_round, client)

    @functools.cached_property
    def estimated_gains(self) -> MeanGains:
        """The mean gains that were estimated so far."""
        return MeanGains()

    def draw_many(self, seed: int, draws: range, clients: int) -> tuple[Paths, Paths, Any]:
        """The gains, the estimates and the mean power gains, each with a first axis of draws.

        By default a draw is a round.
        """
        rounds = [draw_paths(self, seed, number + 1, range(clients)) for number in draws]
        gains, estimates = (Paths.stacked(each) for each in zip(*rounds, strict=True))

        def means_of(draw: int) -> list[float]:
            return [self.mean_gain_in(seed, draw + 1, client) for client in range(clients)]

        first = means_of(draws[0])
        if all(means_of(draw) == first for draw in (*draws[1:3], draws[-1])):
            return gains, estimates, np.broadcast_to(first, (len(draws), clients))
        return gains, estimates, np.array([means_of(draw) for draw in draws])

    def check_clients(self, clients: int) -> None:
        """Raise `ValueError` unless there are gains for the clients 0 to `clients - 1`."""

    def notes_for(self, seed: int, clients: int) -> list[str]:
        """How it was understood, for a run of so many clients to print."""
        return []

    def warnings_for(self, seed: int, clients: int) -> list[str]:
        """What is allowed, but likely not meant."""
        return []

    def average_power(self, cutoff: float, joint: bool) -> float:
        """With which signals arrive if the client that spends most has a mean power of 1."""
        if self.floor:
            return max(cutoff, self.floor)
        return 1 / cost if (cost := self.inverse_gain(cutoff, joint)) >= 1e-12 else np.inf

    def inverse_gain(self, cutoff: float, joint: bool) -> float:
        """E[1/g; g >= cutoff] at the client where it is largest.

        g is the estimated power gain of a subcarrier, or if `joint` the harmonic mean over all.
        """
        raise SettingError(f"The channel {self.name} has no known statistics, so use power=peak.")

    @property
    def for_transceiver(self) -> dict[str, Any]:
        """Options of the transceiver that were written in this channel's spec."""
        return {}


def draw_links(
    channel: Channel, seed: int, server_round: int, clients: Sequence[int]
) -> tuple[Gains, Gains]:
    """The gains and the estimates, each of shape (clients, subcarriers, antennas)."""
    gains, estimates = draw_paths(channel, seed, server_round, clients)
    return gains.whole(), estimates.whole()


def draw_paths(
    channel: Channel, seed: int, server_round: int, clients: Sequence[int]
) -> tuple[Paths, Paths]:
    """The same, with the paths through a surface apart."""
    first = channel.link(seed, server_round, next(iter(clients), 0))
    shape = (*np.shape(first.gain), 1, 1)[: max(2, np.ndim(first.gain))]
    limits.check_limit(shape[0], limits.SUBCARRIERS, "subcarriers")
    limits.check_limit(
        len(clients) * max(np.size(first.gain), np.size(first.reflected) // 2),
        limits.GAINS,
        "gains in a round",
    )
    known = channel.known_gains(seed, server_round, clients)
    if known is not None:
        return Paths(known.reshape(-1, 1, 1)), Paths(known.reshape(-1, 1, 1).copy())
    links = [first, *(channel.link(seed, server_round, key) for key in clients[1:])][: len(clients)]
    try:
        gains, estimates = (
            np.array(each, complex).reshape(len(clients), *shape)
            for each in ([link.gain for link in links], [link.estimate for link in links])
        )
    except (TypeError, ValueError):
        gains = estimates = np.empty(0, complex)
    if gains.ndim != 3 or not (np.isfinite(gains).all() and np.isfinite(estimates).all()):
        raise SettingError(
            f"The channel {channel.name} must give every client finite gains of one shape: a "
            "number, or (subcarriers, antennas)."
        )
    if first.reflected is None:
        return Paths(gains), Paths(estimates)
    reflected = np.array([link.reflected for link in links], complex).reshape(
        -1, *first.reflected.shape
    )
    return Paths(gains, reflected[:, 0]), Paths(estimates, reflected[:, 1])
