"""Unbiased random scheduling: a client sends with the probability p, and counts 1 / p times."""

import numpy as np
from matplotlib import pyplot as plt

from flower_aircomp import AirComp
from flower_aircomp.transceivers import Design, Transceiver

CLIENTS = 20


class Probabilistic(Transceiver):
    """For one antenna. The chosen clients invert their gains."""

    name = "probabilistic"
    p: float

    def decide(self, info):
        gains = info.estimates[:, :, 0]
        level = np.abs(gains).min()
        is_chosen = info.rng.random((len(gains), 1)) < self.p
        precoders = np.where(is_chosen, level / gains, 0)
        return Design(precoders, amplitude=level, divisor=self.p * info.weights.sum())


def estimates(p, rounds=200):
    """Of the mean of updates that are all 1."""
    air = AirComp(
        code="analog", channel="rician", snr_db=60, transceiver=Probabilistic(p=p), seed=0
    )
    return np.array([air.aggregate(np.ones((CLIENTS, 2))).mean[0] for _ in range(rounds)])


if __name__ == "__main__":
    chances = [0.3, 0.5, 0.7, 0.9, 1.0]
    found = np.array([estimates(p) for p in chances])
    figure, axes = plt.subplots(figsize=(4, 3), layout="constrained")
    axes.errorbar(chances, found.mean(axis=1), found.std(axis=1), fmt="o-", capsize=3)
    axes.set(xlabel="probability of being scheduled", ylabel="estimate of 1")
    figure.savefig("scheduling.png")
