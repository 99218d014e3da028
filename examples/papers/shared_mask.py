"""Sparsification by a mask that the server chooses, from each value's last size and its age."""

import numpy as np
from matplotlib import pyplot as plt

from flower_aircomp import AirComp
from flower_aircomp.compression import Compression

KEPT = 50
OPTIMUM = np.random.default_rng(0).normal(size=500) ** 3


class AgedMask(Compression):
    """The values of the highest score: the size when last sent, plus `patience` times the age."""

    name = "aged-mask"
    patience: float

    def share(self, mean, state):
        size = state.setdefault("size", np.full(OPTIMUM.size, np.inf))
        age = state.setdefault("age", np.zeros(OPTIMUM.size))
        if mean is not None:
            size[state["mask"]] = np.abs(mean[state["mask"]])
            age += 1
            age[state["mask"]] = 0
        state["mask"] = np.argsort(-(size + self.patience * age), kind="stable")[:KEPT]
        return {"mask": state["mask"].astype(np.uint16)}

    def sent(self, count):
        return KEPT

    def compress(self, values, window):
        return values[window.shared["mask"]]

    def expand(self, mean, window):
        values = np.zeros(window.count, np.float32)
        values[window.shared["mask"]] = mean
        return values


def distances(patience, rounds=60):
    """The mean squared distance from the optimum of a quadratic, after each round."""
    air = AirComp(code="analog", snr_db=80, compression=AgedMask(patience=patience), seed=0)
    model = np.zeros_like(OPTIMUM)
    found = []
    for _ in range(rounds):
        model = model + air.aggregate([0.3 * (OPTIMUM - model)] * 5).mean
        found.append(np.mean((model - OPTIMUM) ** 2))
    return found


if __name__ == "__main__":
    figure, axes = plt.subplots(figsize=(4, 3), layout="constrained")
    axes.semilogy(range(1, 61), distances(100), label="in turn")
    axes.semilogy(range(1, 61), distances(0.001), label="the largest first")
    axes.set(xlabel="round", ylabel="squared error of the model")
    figure.legend(loc="outside upper center", ncols=2, fontsize="small")
    figure.savefig("shared_mask.png")
