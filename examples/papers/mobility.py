"""Moving clients: vehicles drive past the base station, and their path loss changes."""

import numpy as np
from matplotlib import pyplot as plt

from flower_aircomp import AirComp
from flower_aircomp.channels import Channel

CLIENTS = 5
UPDATES = np.random.default_rng(0).uniform(-1, 1, (CLIENTS, 5000))


class Road(Channel):
    """A convoy on a road 20 m from the base station. The power gain is 1 at 100 m."""

    name = "road"
    metres_a_round: float

    def mean_gain_in(self, seed, server_round, client):
        place = -200 - 10 * client + self.metres_a_round * server_round
        return (np.hypot(place, 20) / 100) ** -3

    def gains(self, rng, server_round, client):
        phase = np.exp(2j * np.pi * rng.random())
        return np.sqrt(self.mean_gain_in(0, server_round, client)) * phase


def errors(metres_a_round, rounds=40):
    """The MSE of each round's mean. All arrive as strong as the weakest."""
    channel = Road(metres_a_round=metres_a_round)
    air = AirComp(code="analog", bound=1, snr_db=10, channel=channel, transceiver="weakest", seed=0)
    means = [air.aggregate(UPDATES).mean for _ in range(rounds)]
    return np.mean((means - UPDATES.mean(axis=0)) ** 2, axis=1)


if __name__ == "__main__":
    figure, axes = plt.subplots(figsize=(4, 3), layout="constrained")
    for speed in (0, 5, 15):
        axes.semilogy(range(1, 41), errors(speed), label=f"{speed} m a round")
    axes.set(xlabel="round", ylabel="MSE of the mean")
    figure.legend(loc="outside upper center", ncols=2, fontsize="small")
    figure.savefig("mobility.png")
