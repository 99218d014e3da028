"""What every impairment is: what hardware, an interferer or the downlink does to a signal."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.specs import Named


@dataclass(frozen=True)
class ImpairmentInfo:
    """What an impairment knows when it acts.

    Attributes
    ----------
    round : int
        The round's number.
    client : int or None
        The client's id. It is None in `receive`.
    noise : float
        P_N, the variance of the receiver's noise on a real channel use.
    start : int, default 0
        The position of the first symbol. It is 0, since a signal comes whole.

    Examples
    --------
    >>> first = ImpairmentInfo(round=1, client=7, noise=0.01)
    >>> second = ImpairmentInfo(round=2, client=7, noise=0.01)
    >>> first.rng.random() == second.rng.random(), first.fixed.random() == second.fixed.random()
    (False, True)
    """

    round: int
    client: int | None
    noise: float
    start: int = 0

    _seed: int = 0
    _purpose: str = ""

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """A generator for this method, round and client, fixed by the run's seed."""
        return generator(self._seed, self._purpose, self.round, self.client or 0)

    @functools.cached_property
    def fixed(self) -> np.random.Generator:
        """A generator for this method and client that gives the same draws in every round."""
        return generator(self._seed, f"fixed {self._purpose}", client=self.client or 0)


class Impairment(Named):
    """Changes what a client is sent, what it sends, or what the server receives.

    A subclass has a `name`, declares its options as annotated fields, and writes any of `download`,
    `transmit` and `receive`. Each gets a round's whole array, and returns one like it.

    An impairment remembers nothing. It draws from `info.rng`, and for what lasts, such as a
    client's own oscillator, from `info.fixed`, which is the same in every round of a seed.

    Examples
    --------
    >>> class Imbalance(Impairment):
    ...     name = "imbalance"
    ...     gain: float = 0.5
    ...     def transmit(self, symbols, info):
    ...         return symbols.real + 1j * self.gain * symbols.imag
    >>> from flower_aircomp import over_the_air
    >>> quiet = {"code": "analog", "snr_db": np.inf, "seed": 0}
    >>> got = over_the_air([np.ones(2)], impairments=Imbalance(), **quiet)
    >>> got.mean.round(3).tolist()
    [1.0, 0.5]
    """

    def download(self, values: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        """Return the model as it arrives at a client, before that trains.

        Parameters
        ----------
        values : array of float64
            The tensors of the model that go over the air, flat and one after another.
        info : ImpairmentInfo
            It has the `round`, the `client`, a seeded `rng` for those and this method, the `noise`
            P_N, and `start`, the first symbol's position, which is 0.

        Returns
        -------
        array
            As many real values.

        Examples
        --------
        >>> class Rounding(Impairment):
        ...     name = "rounding"
        ...     def download(self, values, info):
        ...         return values.round(1)
        >>> Rounding().download(np.array([0.26]), ImpairmentInfo(1, 0, noise=0.01)).tolist()
        [0.3]
        """
        return values

    def transmit(self, symbols: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        """Return a client's signal as it leaves the antenna, after the precoder.

        Parameters
        ----------
        symbols : array of complex64
            Each is (x1 + i x2) / sqrt(2) of two real channel uses, so its squared magnitude is 1 at
            the power limit. Adding c to a symbol adds sqrt(2) c to a use.
        info : ImpairmentInfo
            As for `download`.

        Returns
        -------
        array
            As many symbols.

        Examples
        --------
        >>> class Leakage(Impairment):
        ...     name = "leakage"
        ...     def transmit(self, symbols, info):
        ...         return symbols + 0.25
        >>> Leakage().transmit(np.array([1j]), ImpairmentInfo(1, 0, noise=0.01)).tolist()
        [(0.25+1j)]
        """
        return symbols

    def receive(self, samples: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        """Return the samples that the server decodes. It acts after the noise, before any scaling.

        Parameters
        ----------
        samples : array of float32
            A real channel use each. A client at the power limit with the gain 1 adds a power of 1.
        info : ImpairmentInfo
            As for `download`, with None for the `client`.

        Returns
        -------
        array
            As many real samples.

        Examples
        --------
        >>> class Limiter(Impairment):
        ...     name = "limiter"
        ...     def receive(self, samples, info):
        ...         return np.clip(samples, -2, 2)
        >>> Limiter().receive(np.array([0.5, 3.0]), ImpairmentInfo(1, None, noise=0.01)).tolist()
        [0.5, 2.0]
        """
        return samples

    def has(self, method: str) -> bool:
        """Whether it overrides `download`, `transmit` or `receive`, by name."""
        return getattr(type(self), method) is not getattr(Impairment, method)
