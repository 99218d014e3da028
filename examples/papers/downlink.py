"""A noisy downlink: each client trains from its own noisy copy of the model."""

import numpy as np
from matplotlib import pyplot as plt

from flower_aircomp import AirComp

CLIENTS = 10
STEP = 0.3
OPTIMUM = np.ones(2000)


def distances(downlink_snr_db, rounds=40):
    """The mean squared distance from the optimum of a quadratic, after each round."""
    impairments = f"downlink:snr-db={downlink_snr_db}"
    air = AirComp(code="analog", snr_db=60, impairments=impairments, seed=0)
    model = np.zeros_like(OPTIMUM)
    found = []
    for _ in range(rounds):
        updates = {}
        for client in range(CLIENTS):
            received = air.download(model, client)
            trained = received - STEP * (received - OPTIMUM)
            updates[client] = trained - received
        model = model + air.aggregate(updates).mean
        found.append(np.mean((model - OPTIMUM) ** 2))
    return found


if __name__ == "__main__":
    figure, axes = plt.subplots(figsize=(4, 3), layout="constrained")
    for snr_db in (0, 10, 20, 30):
        axes.semilogy(range(1, 41), distances(snr_db), label=f"downlink at {snr_db} dB")
    axes.set(xlabel="round", ylabel="squared error of the model")
    figure.legend(loc="outside upper center", ncols=2, fontsize="small")
    figure.savefig("downlink.png")
