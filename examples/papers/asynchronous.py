"""Asynchronous aggregation: slow clients send stale updates, which may be given less weight."""

import numpy as np
from matplotlib import pyplot as plt

from flower_aircomp import AirComp

DELAYS = [1, 1, 2, 2, 3, 5, 8, 12]
"""The rounds that each client needs for an update."""
STEP = 0.9
OPTIMUM = np.ones(100)


def distances(discount, rounds=60):
    """The mean squared distance from the optimum. An update has the weight delay^-discount."""
    air = AirComp(code="analog", snr_db=60, seed=0)
    weights = {client: delay**-discount for client, delay in enumerate(DELAYS)}
    model = np.zeros_like(OPTIMUM)
    started_from = dict.fromkeys(weights, model)
    found = []
    for number in range(1, rounds + 1):
        ready = [client for client, delay in enumerate(DELAYS) if number % delay == 0]
        updates = {client: STEP * (OPTIMUM - started_from[client]) for client in ready}
        model = model + air.aggregate(updates, weights).mean
        started_from |= dict.fromkeys(ready, model)
        found.append(np.mean((model - OPTIMUM) ** 2))
    return found


if __name__ == "__main__":
    figure, axes = plt.subplots(figsize=(4, 3), layout="constrained")
    for discount in (0, 1, 2):
        axes.semilogy(range(1, 61), distances(discount), label=f"weight 1 / delay^{discount}")
    axes.set(xlabel="round", ylabel="squared error of the model")
    figure.legend(loc="outside upper center", ncols=2, fontsize="small")
    figure.savefig("asynchronous.png")
