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
    """What an impairment knows when it acts."""

    round: int
    client: int | None
    """The client's id. None in `receive`."""
    noise: float
    """P_N, the variance of the receiver's noise on a real channel use."""
    start: int = 0
    """The position of the first symbol. It is 0, since a signal comes whole."""

    _seed: int = 0
    _purpose: str = ""

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """A generator for this method, round and client, fixed by the run's seed."""
        return generator(self._seed, self._purpose, self.round, self.client or 0)


class Impairment(Named):
    """Changes what a client is sent, what it sends, or what the server receives.

    Write any of the three methods. Each gets a round's whole array, and returns one like it.
    Options are annotated fields.

    Examples
    --------
    >>> class Imbalance(Impairment):
    ...     name = "imbalance"
    ...     gain: float = 0.5
    ...     def transmit(self, symbols, info):
    ...         return symbols.real + 1j * self.gain * symbols.imag
    >>> from flower_aircomp import over_the_air
    >>> got = over_the_air([np.ones(2)], code="analog", snr_db=np.inf, impairments=Imbalance())
    >>> got.mean.round(3).tolist()
    [1.0, 0.5]
    """

    def download(self, values: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        """At a client, before it trains: the model as it arrives.

        Parameters
        ----------
        values : array of float64
            The tensors of the model that go over the air, flat and one after another.
        info
            Has `round`, `client`, `rng`, `noise` and `start`.
        """
        return values

    def transmit(self, symbols: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        """At a client, after its precoder: the signal as it leaves the antenna.

        Parameters
        ----------
        symbols : array of complex64
            Each is two real channel uses. At the power limit, the squared magnitude is 1.
        info
            As for `download`.
        """
        return symbols

    def receive(self, samples: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        """At the server, after the noise and before the combiner's scale: what is decoded.

        Parameters
        ----------
        samples : array of float32
            A real channel use each. A client at the power limit with the gain 1 adds a power of 1.
        info
            As for `download`, with None for the `client`.
        """
        return samples

    def has(self, method: str) -> bool:
        """Whether it overrides `download`, `transmit` or `receive`, by name."""
        return getattr(type(self), method) is not getattr(Impairment, method)
