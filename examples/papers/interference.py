"""A jammer and impulsive noise, and a receiver that clips its samples against them."""

import numpy as np
from matplotlib import pyplot as plt

from flower_aircomp import over_the_air
from flower_aircomp.impairments import Impairment

CLIENTS = 10
UPDATES = np.random.default_rng(0).normal(size=(CLIENTS, 50_000))
SOURCES = ["jammer:power-db=10,share=0.01", "impulsive:alpha=1.5,scale=0.5"]


class Limiter(Impairment):
    """Cuts each received sample off at a `level`."""

    name = "limiter"
    level: float

    def receive(self, samples, info):
        return np.clip(samples, -self.level, self.level)


def mse(source, level):
    """Of the mean at 10 dB."""
    impairments = [source, Limiter(level=level)]
    got = over_the_air(
        UPDATES, code="analog:power=average", snr_db=10, impairments=impairments, seed=0
    )
    return np.mean((got.mean - UPDATES.mean(axis=0)) ** 2)


if __name__ == "__main__":
    levels = np.geomspace(1, 300, 15)
    figure, axes = plt.subplots(figsize=(4, 3), layout="constrained")
    for source in SOURCES:
        axes.loglog(levels, [mse(source, level) for level in levels], "o-", label=source)
    axes.set(xlabel="level of the limiter", ylabel="MSE of the mean")
    figure.legend(loc="outside upper center", fontsize="small")
    figure.savefig("interference.png")
