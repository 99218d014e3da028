"""Hierarchical aggregation: each base station decodes its cell's mean, and a cloud joins them."""

import numpy as np
from matplotlib import pyplot as plt

from flower_aircomp import AirComp

CLIENTS = 48
UPDATES = np.random.default_rng(0).uniform(-1, 1, (CLIENTS, 20_000))


def mse(cells, snr_db):
    """Of the cloud's mean. The cells do not interfere, and their links to the cloud are exact."""
    means = []
    for cell in range(cells):
        station = AirComp(code="analog", bound=1, snr_db=snr_db, receiver=cell, seed=0)
        updates = {client: UPDATES[client] for client in range(cell, CLIENTS, cells)}
        means.append(station.aggregate(updates).mean)
    return np.mean((np.mean(means, axis=0) - UPDATES.mean(axis=0)) ** 2)


def snr_of(cells, exponent):
    """Cells share one area, so each one's radius falls with the root of their number."""
    return 10 * np.log10(cells ** (exponent / 2))


if __name__ == "__main__":
    counts = [1, 2, 4, 8, 16]
    figure, axes = plt.subplots(figsize=(4, 3), layout="constrained")
    for exponent in (2, 3, 4):
        errors = [mse(cells, snr_of(cells, exponent)) for cells in counts]
        axes.semilogy(counts, errors, "o-", label=f"path loss exponent {exponent}")
    axes.set(xlabel="cells", ylabel="MSE of the mean")
    figure.legend(loc="outside upper center", ncols=2, fontsize="small")
    figure.savefig("hierarchy.png")
