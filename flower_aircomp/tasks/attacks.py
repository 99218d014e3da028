"""Byzantine clients for the reference app."""

import functools
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.specs import Named, Real, build


class Attack(Named):
    """A `share` of the clients, the same for a whole run, send `scale` times a bad update."""

    flips_labels: ClassVar[bool] = False

    share: Real = Field(0.2, ge=0, le=1)
    scale: Real = Field(1.0, ge=0, le=1e9)

    def attackers(self, seed: int, clients: int) -> frozenset[int]:
        """Choose the attacking clients. With one seed, a larger share adds to a smaller one."""
        return _first(seed, clients, int(self.share * clients + 0.5))

    def spoiled(self, update: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
        """Return what an attacker makes of one tensor's update."""
        return np.asarray(update * self.scale)


@functools.lru_cache(maxsize=4)
def _first(seed: int, clients: int, count: int) -> frozenset[int]:
    return frozenset(generator(seed, "attackers").permutation(clients)[:count].tolist())


class Flip(Attack):
    """Attackers turn the sign of their update."""

    name = "flip"

    def spoiled(self, update: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
        return np.asarray(update * -self.scale)


class Noise(Attack):
    """Attackers send Gaussian noise of their update's mean square in its place."""

    name = "noise"

    def spoiled(self, update: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
        return rng.normal(0, self.scale * np.sqrt(np.mean(update**2)), update.shape)


class LabelFlip(Attack):
    """Attackers train with the last class in place of the first, and so on."""

    name = "labels"
    flips_labels = True


class _NoAttack(Named):
    """All clients are honest."""

    name = "none"


ATTACKS: dict[str, type[Named]] = {kind.name: kind for kind in (_NoAttack, Flip, Noise, LabelFlip)}


@functools.lru_cache(maxsize=4)
def make_attack(spec: str) -> Named:
    """Build what `spec` names."""
    return build("attack", spec, ATTACKS)
