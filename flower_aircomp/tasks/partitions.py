"""Ways to share the training samples among the clients."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Integer, Named, Real, build

Indices = NDArray[np.int64]


class Partition(Named):
    """Gives every sample to exactly one client."""

    @abstractmethod
    def owners(self, labels: Indices, clients: int, rng: np.random.Generator) -> Indices:
        """The client of each sample."""


class Iid(Partition):
    """Equal shares, drawn at random."""

    name = "iid"

    def owners(self, labels: Indices, clients: int, rng: np.random.Generator) -> Indices:
        return rng.permutation(len(labels)) % clients


class Dirichlet(Partition):
    """Each class is shared in proportions drawn from Dirichlet(alpha); a small alpha is uneven."""

    name = "dirichlet"

    alpha: Real = Field(0.3, gt=0)

    def owners(self, labels: Indices, clients: int, rng: np.random.Generator) -> Indices:
        owners = np.empty(len(labels), np.int64)
        for label in np.unique(labels):
            samples = np.flatnonzero(labels == label)
            shares = rng.dirichlet(np.full(clients, self.alpha))
            owners[samples] = rng.choice(clients, len(samples), p=shares)
        return owners


class Shards(Partition):
    """Samples are sorted by label and cut into equal shards, `per_client` for each client."""

    name = "shards"

    per_client: Integer = Field(2, ge=1, le=10_000)

    def owners(self, labels: Indices, clients: int, rng: np.random.Generator) -> Indices:
        shards = clients * self.per_client
        ranks = np.argsort(np.lexsort((rng.random(len(labels)), labels)))
        return (rng.permutation(shards) % clients)[ranks * shards // len(labels)]


class Natural(Partition):
    """Each sample stays with the owner that the data set names."""

    name = "natural"

    def owners(self, labels: Indices, clients: int, rng: np.random.Generator) -> Indices:
        raise TypeError("The data set has these owners.")


PARTITIONS = {kind.name: kind for kind in (Iid, Dirichlet, Shards, Natural)}


def make_partition(spec: str) -> Partition:
    """Build the partition that `spec` names."""
    return build("partition", spec, PARTITIONS)
