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
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.numerics.streams import generator, stream_key
from flower_aircomp.base.specs import Named
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.channels.fading_law import FadingLaw, sampled_law
from flower_aircomp.channels.mean_gain import MeanGains

Gains = NDArray[np.complex128]


@dataclass(frozen=True)
class Link:
    """One client's channel in one round: its true gain, and the radios' estimate of it.

    Attributes
    ----------
    gain : complex, or array of shape (subcarriers, antennas)
        The factor by which the channel multiplies the signal's amplitude. With a reflecting
        surface, it is that of the direct path.
    estimate : complex, or array of shape (subcarriers, antennas)
        What the transceiver takes the gain to be.
    reflected : array of shape (2, subcarriers, antennas, elements), optional
        With a surface, the gains (index 0) and the estimates (index 1) through each element.

    Examples
    --------
    >>> link = Link(gain=1.0, estimate=0.9).scaled(2)
    >>> float(link.gain), float(link.estimate)
    (2.0, 1.8)
    """

    gain: Any
    estimate: Any
    reflected: Any = None

    def scaled(self, factor: float) -> "Link":
        """Return this link with all its amplitudes multiplied by `factor`."""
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
    def stacked(cls, draws: Sequence["Paths"]) -> "Paths":
        """Stack the paths of several draws along a new first axis."""
        direct = np.array([paths.direct for paths in draws])
        if draws[0].reflected is None:
            return cls(direct)
        return cls(direct, np.array([paths.reflected for paths in draws]))

    def scaled(self, factors: Any) -> "Paths":
        """Multiply each client's paths by its entry in `factors`."""
        by_client = factors[..., None, None]
        reflected = None if self.reflected is None else self.reflected * by_client[..., None]
        return Paths(self.direct * by_client, reflected)

    def __getitem__(self, draw: int) -> "Paths":
        return Paths(self.direct[draw], None if self.reflected is None else self.reflected[draw])

    def whole(self, phases: Any = 1) -> Gains:
        """Add up all paths, with these `phases` at the surface's elements."""
        if self.reflected is None:
            return self.direct
        return np.asarray(self.direct + (self.reflected * phases).sum(axis=-1))


class LinkGenerator(np.random.Generator):
    """The generator of one client in one round."""

    def __init__(self, seed: int, server_round: int, client: int) -> None:
        super().__init__(np.random.PCG64(int(stream_key(seed, "fading", server_round, client))))
        self._seed = seed
        self._client = client

    @functools.cached_property
    def fixed(self) -> np.random.Generator:
        """A generator that gives this client the same draws in every round, as for its place."""
        return generator(self._seed, "fixed for a client", client=self._client)


class Channel(Named):
    """The base class of channels, which give each client its gains for each round.

    A subclass has a `name`, declares its options as annotated fields, and writes `gains`. On each
    subcarrier, the server's antennas then receive

        y = sum over the clients k of h_k b_k x_k + n

    where h_k is the gain, b_k the precoder and x_k the symbol. The power limit is 1, and the noise
    n has the variance 10^(-snr_db / 10) on each real channel use. A channel adds no noise itself.

    Override `link` for estimates that differ from the gains, and `mean_gain` or `mean_gain_in` to
    state the mean power gain. `FadingChannel` brings antennas, subcarriers and estimation errors.

    Examples
    --------
    >>> class Halving(Channel):
    ...     name = "halving"
    ...     def gains(self, rng, server_round, client):
    ...         return 0.5**client
    >>> Halving().link(seed=0, server_round=1, client=2).gain
    0.25
    """

    @abstractmethod
    def gains(self, rng: np.random.Generator, server_round: int, client: int) -> Any:
        """Draw one client's gains for one round.

        Parameters
        ----------
        rng : numpy.random.Generator
            The generator of this client and round, and the only source of randomness to use.
            `rng.fixed` gives the client the same draws in every round, as for its place.
        server_round : int
            The round, from 1. A run asks for no round beyond its last.
        client : int
            The client's id.

        Returns
        -------
        complex, or array of shape (subcarriers, antennas)
            Finite amplitude gains, in the same shape for all clients and rounds.

        Examples
        --------
        >>> class Receding(Channel):
        ...     name = "receding"
        ...     def gains(self, rng, server_round, client):
        ...         return np.exp(2j * np.pi * rng.random()) / server_round
        >>> round(float(abs(Receding().gains(np.random.default_rng(0), 4, 0))), 6)
        0.25
        """

    def link(self, seed: int, server_round: int, client: int) -> Link:
        """Return one client's gains and their estimates. By default the two are equal.

        An override takes the gain from `super().link`, and must always give the same result for
        the same arguments. The property `perfect` must be false if the estimates differ.

        Parameters
        ----------
        seed : int
            The run's seed.
        server_round : int
            The round, from 1.
        client : int
            The client's id.

        Returns
        -------
        Link

        Examples
        --------
        >>> class Overrated(Channel):
        ...     name = "overrated"
        ...     def gains(self, rng, server_round, client):
        ...         return 0.5
        ...     def link(self, seed, server_round, client):
        ...         gain = super().link(seed, server_round, client).gain
        ...         return Link(gain, estimate=1.1 * gain)
        >>> Overrated().link(0, 1, 0).estimate, Overrated().perfect
        (0.55, False)
        """
        gains = self.gains(LinkGenerator(seed, server_round, client), server_round, client)
        return Link(gains, gains)

    def known_gains(self, seed: int, server_round: int, clients: Sequence[int]) -> Gains | None:
        """Draw the gains of all `clients` at once, or return None if `link` must be asked.

        This is a fast path for channels with one gain a client and perfect estimates.
        """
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
        """Whether a gain's phase is uniformly distributed; None if that is not known."""
        return None

    @property
    def floor(self) -> float:
        """A power gain that no estimate falls under; 0 if there is none."""
        return 0.0

    @property
    def files(self) -> list[Path]:
        """The files that the server reads for this channel."""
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
        """Return a client's mean power gain E|h|^2, for a channel where all rounds have the same.

        Override this to state it. The default is `mean_gain_in` for round 1.

        Parameters
        ----------
        seed : int
            The run's seed.
        client : int
            The client's id.

        Returns
        -------
        float
            A ratio of powers (not dB), averaged over the fading, subcarriers and antennas.

        Examples
        --------
        >>> from flower_aircomp.channels import make_channel
        >>> make_channel("rayleigh").mean_gain(seed=0, client=3)
        1.0
        """
        if type(self).mean_gain_in is not Channel.mean_gain_in:
            return float(self.mean_gain_in(seed, 1, client))
        return self.estimated_gains.estimate(self, seed, 1, client)

    def mean_gain_in(self, seed: int, server_round: int, client: int) -> float:
        """Return a client's mean power gain E|h|^2 in one round, over the fading.

        The transceiver `blind`, non-coherent codes and `RoundInfo.mean_gains` need it. Unless
        `mean_gain` is overridden, the default is the mean over 1,000 fades of this round, which
        differ in `rng` but not in `rng.fixed`; a mean that is within chance of 1 counts as 1.
        Override this to make it exact and quick, or if `gains` replays a recording.

        Parameters
        ----------
        seed : int
            The run's seed.
        server_round : int
            The round, from 1.
        client : int
            The client's id.

        Returns
        -------
        float
            A ratio of powers (not dB), averaged over the subcarriers and antennas.

        Examples
        --------
        >>> class Receding(Channel):
        ...     name = "receding"
        ...     def gains(self, rng, server_round, client):
        ...         return np.exp(2j * np.pi * rng.random()) / server_round
        ...     def mean_gain_in(self, seed, server_round, client):
        ...         return 1 / server_round**2
        >>> Receding().mean_gain_in(seed=0, server_round=2, client=0)
        0.25
        """
        if type(self).mean_gain is not Channel.mean_gain:
            return self.mean_gain(seed, client)
        return self.estimated_gains.estimate(self, seed, server_round, client)

    def fade(self, seed: int, server_round: int, client: int, number: int) -> Any:
        """Return the gains that this round would have with the generator of the round `number`."""
        return self.gains(LinkGenerator(seed, number, client), server_round, client)

    @functools.cached_property
    def estimated_gains(self) -> MeanGains:
        """The mean gains that were estimated so far."""
        return MeanGains()

    def draw_many(self, seed: int, draws: range, clients: int) -> tuple[Paths, Paths, Any]:
        """Return the gains, the estimates and the mean power gains, with a first axis of draws.

        By default a draw is a round.
        """
        rounds = [draw_paths(self, seed, number + 1, range(clients)) for number in draws]
        gains = Paths.stacked([paths for paths, _ in rounds])
        estimates = Paths.stacked([paths for _, paths in rounds])

        def means_of(draw: int) -> list[float]:
            return [self.mean_gain_in(seed, draw + 1, client) for client in range(clients)]

        # A mean may take 1,000 fades, so a few rounds are probed before all are asked for.
        first = means_of(draws[0])
        if all(means_of(draw) == first for draw in (*draws[1:3], draws[-1])):
            return gains, estimates, np.broadcast_to(first, (len(draws), clients))
        return gains, estimates, np.array([means_of(draw) for draw in draws])

    def check_clients(self, clients: int) -> None:
        """Raise `ValueError` unless there are gains for the clients 0 to `clients - 1`."""

    def notes_for(self, seed: int, clients: int) -> list[str]:
        """Return lines on how the channel was understood, which a run prints at its start."""
        return []

    def warnings_for(self, seed: int, clients: int) -> list[RunWarning]:
        """Return warnings of settings that are allowed, but likely not meant."""
        return []

    def fading_law(self) -> FadingLaw:
        """Return the distribution of a power gain over its mean. All clients share it.

        By default it is estimated from 1,000 fades of each of the first ten clients.
        """
        clients = range(min(self.client_count or 10, 10))
        fades = range(1, 1001)
        return sampled_law([[self.fade(0, 1, client, n) for n in fades] for client in clients])

    def average_power(self, cutoff: float, joint: bool) -> float:
        """Return the received power under truncated inversion with an average power limit.

        The client that spends most has a mean power of 1. `inverse_gain` explains the arguments.
        """
        if self.floor:
            return max(cutoff, self.floor)
        cost = self.inverse_gain(cutoff, joint)
        return 1 / cost if cost >= 1e-12 else np.inf

    def inverse_gain(self, cutoff: float, joint: bool) -> float:
        """Return E[1/g; g >= cutoff] at the client where it is largest.

        g is the estimated power gain of a subcarrier, or if `joint` the harmonic mean over all.
        """
        raise SettingError(f"The channel {self.name} has no known statistics, so use power=peak.")


def draw_links(
    channel: Channel, seed: int, server_round: int, clients: Sequence[int]
) -> tuple[Gains, Gains]:
    """Draw the gains and the estimates, each of shape (clients, subcarriers, antennas)."""
    gains, estimates = draw_paths(channel, seed, server_round, clients)
    return gains.whole(), estimates.whole()


def draw_paths(
    channel: Channel, seed: int, server_round: int, clients: Sequence[int]
) -> tuple[Paths, Paths]:
    """Draw the gains and the estimates, with the paths through a surface kept apart."""
    first = channel.link(seed, server_round, next(iter(clients), 0))
    shape = np.shape(first.gain)
    while len(shape) < 2:
        shape = (*shape, 1)
    gains_a_client = max(np.size(first.gain), np.size(first.reflected) // 2)
    limits.check_limit(shape[0], limits.SUBCARRIERS, "subcarriers")
    limits.check_limit(len(clients) * gains_a_client, limits.GAINS, "gains in a round")

    all_at_once = channel.known_gains(seed, server_round, clients)
    if all_at_once is not None:
        direct = all_at_once.reshape(-1, 1, 1)
        return Paths(direct), Paths(direct.copy())

    links = [first] if len(clients) else []
    links += [channel.link(seed, server_round, client) for client in clients[1:]]
    gains, estimates = _direct_paths(channel, links, shape)
    if first.reflected is None:
        return Paths(gains), Paths(estimates)
    reflected = np.array([link.reflected for link in links], complex)
    reflected = reflected.reshape(-1, *first.reflected.shape)
    return Paths(gains, reflected[:, 0]), Paths(estimates, reflected[:, 1])


def _direct_paths(
    channel: Channel, links: list[Link], shape: tuple[int, ...]
) -> tuple[Gains, Gains]:
    """Stack the links' gains and their estimates, which must be finite and of this shape."""
    gains: Gains
    estimates: Gains
    try:
        gains = np.array([link.gain for link in links], complex).reshape(len(links), *shape)
        estimates = np.array([link.estimate for link in links], complex).reshape(gains.shape)
    except (TypeError, ValueError):
        gains = estimates = np.empty(0, complex)
    if gains.ndim != 3 or not (np.isfinite(gains).all() and np.isfinite(estimates).all()):
        raise SettingError(
            f"The channel {channel.name} must give every client finite gains of one shape: a "
            "number, or (subcarriers, antennas)."
        )
    return gains, estimates
