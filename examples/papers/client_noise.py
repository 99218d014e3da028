"""Differential privacy from the clients' own noise, which adds up over the air."""

import numpy as np
from matplotlib import pyplot as plt

from flower_aircomp import AirComp

VALUES = 100
ROUNDS = 10


def privacy_and_error(clients, client_noise):
    """Epsilon after all rounds at 20 dB, and the MSE of the mean of updates of the norm 1."""
    privacy = f"gaussian:clip=1,client-noise={client_noise}"
    air = AirComp(code="analog:power=average", snr_db=20, privacy=privacy, seed=0)
    update = np.full(VALUES, VALUES**-0.5)
    rounds = [air.aggregate([update] * clients) for _ in range(ROUNDS)]
    mse = np.mean([(got.mean - update) ** 2 for got in rounds])
    return rounds[-1].metrics["aircomp-epsilon"], mse


if __name__ == "__main__":
    figure, axes = plt.subplots(figsize=(4, 3), layout="constrained")
    for clients in (10, 30, 100):
        points = [privacy_and_error(clients, noise) for noise in (0.1, 0.3, 1, 3)]
        axes.loglog(*np.transpose(points), "o-", label=f"{clients} clients")
    axes.set(xlabel="epsilon", ylabel="MSE of the mean")
    figure.legend(loc="outside upper center", ncols=2, fontsize="small")
    figure.savefig("client_noise.png")
