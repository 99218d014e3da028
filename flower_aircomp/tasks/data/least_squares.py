"""A least squares problem whose clients are unlike, so that precision shows on it."""

import math

import numpy as np
from pydantic import Field

from flower_aircomp.base import limits
from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.specs import Integer, Named, build, clean_key
from flower_aircomp.tasks.data.tables import InMemory, Part, Stored

_MOST_VALUES = 2**27


class LeastSquares(Named):
    """Each client has `rows` of standard Gaussian `features`, and true coefficients of its own.

    So its gradient stays large at the optimum, and only the clients' mean vanishes. A fifth as
    many rows of each client are held out. No seed changes the data.
    """

    name = "least-squares"

    features: Integer = Field(512, ge=1)
    rows: Integer = Field(205, ge=1)

    def open(self, clients: int) -> Stored:
        """Draw the data of so many clients. That of each is the same however many there are."""
        limits.check_limit(clients * self.rows * self.features, _MOST_VALUES, f"values in {self}")
        train = self._part(clients, self.rows, "training")
        test = self._part(clients, math.ceil(self.rows / 5), "test")
        return Stored(train, test, centred=True)

    def _part(self, clients: int, rows: int, purpose: str) -> Part:
        samples = np.empty((clients, rows, self.features), np.float32)
        targets = np.empty((clients, rows))
        for client in range(clients):
            truth = generator(0, "coefficients", client=client).normal(size=self.features)
            draws = generator(0, f"{purpose} rows", client=client)
            samples[client] = draws.normal(size=(rows, self.features))
            targets[client] = (samples[client] * truth).sum(axis=1) / math.sqrt(self.features)
        table = InMemory(self.name, samples.reshape(-1, self.features))
        return Part(table, targets.reshape(-1), np.repeat(np.arange(clients), rows))


def least_squares(dataset: str) -> LeastSquares | None:
    """The problem that a `dataset` setting names, if it names one."""
    if clean_key(dataset.partition(":")[0]) != LeastSquares.name:
        return None
    return build("dataset", dataset, {LeastSquares.name: LeastSquares})
