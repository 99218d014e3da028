"""The clients' shares of the training samples."""

import functools
import itertools

import numpy as np

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.tasks.data.dataset import Data, Samples, open_dataset
from flower_aircomp.tasks.partitions import make_partition


class Shares(dict[int, Samples]):
    """Each client's samples, read when first asked for. The `flipped` get wrong labels."""

    def __init__(
        self, data: Data, partition: str, clients: int, seed: int, flipped: frozenset[int]
    ) -> None:
        self._dataset = open_dataset(*data)
        rng = generator(seed, "partition")
        owners = self._dataset.owners
        if owners is None:
            strata = self._dataset.targets.strata(self._dataset.train_labels)
            owners = make_partition(partition).owners(strata, clients, rng)
        self._dataset.check_clients(clients)
        self._labels = self._dataset.train_targets
        if flipped:
            wrong_labels = self._dataset.targets.outputs - 1 - self._labels
            self._labels = np.where(np.isin(owners, list(flipped)), wrong_labels, self._labels)
        self._all: Samples | None = None
        self._rows = np.argsort(owners, kind="stable")
        self.starts = np.searchsorted(owners[self._rows], np.arange(clients + 1))

    def read_all(self) -> Samples:
        """Read all shares in one pass over the files, and return them one after the other."""
        if self._all is None:
            samples, _ = self._dataset.train(np.arange(self._rows.size))
            samples = samples[self._rows]
            labels = self._labels[self._rows]
            self._all = samples, labels
            for client, (start, end) in enumerate(itertools.pairwise(self.starts)):
                self[client] = samples[start:end], labels[start:end]
        return self._all

    def __missing__(self, client: int) -> Samples:
        rows = self._rows[self.starts[client] : self.starts[client + 1]]
        self[client] = self._dataset.train(rows)[0], self._labels[rows]
        return self[client]


open_shares = functools.lru_cache(maxsize=1)(Shares)
