"""The mean power gain of a channel that does not state it, from other fades of the same round."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

_FADES = 1000
_PROBES = 16


class Fading(Protocol):
    """The part of a `Channel` from which its mean gains are estimated."""

    def link(self, seed: int, server_round: int, client: int) -> Any:
        """Return a client's link in a round."""

    def fade(self, seed: int, server_round: int, client: int, number: int, /) -> Any:
        """Return one of the gains that a client could have in a round."""


class _Estimate(NamedTuple):
    powers: NDArray[Any]
    """The power gain of each fade."""
    over_seeds: bool
    """Whether the fades had to be taken from other seeds."""

    @property
    def mean(self) -> float:
        """The mean of the fades, or 1 if that is within chance of it."""
        doubt = min(4.5 * self.powers.std() / np.sqrt(self.powers.size), 0.3) + 1e-9
        return float(self.powers.mean()) if abs(self.powers.mean() - 1) > doubt else 1.0


class MeanGains:
    """Estimates mean power gains, and asks a channel for no round but the one in question."""

    def __init__(self) -> None:
        self.last: dict[tuple[int, int], _Estimate] = {}
        """By seed and client, the last estimate for which all fades were drawn."""

    def estimate(self, channel: Fading, seed: int, server_round: int, client: int) -> float:
        """Estimate a client's mean power gain in one round.

        If the first few fades are those of the last estimate times a factor, all are taken to be.
        """
        last = self.last.get((seed, client))
        if last:
            over_seeds = last.over_seeds
        else:
            over_seeds = _draws_by_itself(channel, seed, server_round, client)

        def powers(count: int) -> NDArray[Any]:
            fades = range(1, count + 1)
            if over_seeds:
                return _powers([channel.link(fade, server_round, client).gain for fade in fades])
            return _powers([channel.fade(seed, server_round, client, fade) for fade in fades])

        if last and last.powers[:_PROBES].any():
            probes = powers(_PROBES)
            factor = probes.sum() / last.powers[:_PROBES].sum()
            if np.allclose(probes, factor * last.powers[:_PROBES], rtol=1e-9, atol=0):
                return _Estimate(factor * last.powers, over_seeds).mean
        self.last[seed, client] = _Estimate(powers(_FADES), over_seeds)
        return self.last[seed, client].mean

    def is_over_seeds(self, seed: int, client: int) -> bool:
        """Whether a client's mean gain had to be taken over other seeds."""
        last = self.last.get((seed, client))
        return bool(last and last.over_seeds)

    def is_guessed(self, seed: int, client: int) -> bool:
        """Whether a mean gain over other seeds shows a loss that this seed may place otherwise."""
        last = self.last.get((seed, client))
        return bool(last and last.over_seeds and last.mean != 1)


def _powers(gains: list[Any]) -> NDArray[Any]:
    return np.asarray((np.abs(np.reshape(gains, (len(gains), -1))) ** 2).mean(axis=1))


def _draws_by_itself(channel: Fading, seed: int, server_round: int, client: int) -> bool:
    """Whether its `link` has other gains than `gains` gives, so that only a seed can vary them."""
    linked = np.abs(channel.link(seed, server_round, client).gain)
    given = np.abs(channel.fade(seed, server_round, client, server_round))
    return np.shape(linked) != np.shape(given) or not np.allclose(linked, given, rtol=1e-9, atol=0)
