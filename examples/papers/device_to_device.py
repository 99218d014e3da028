"""Decentralized learning: on a ring, each device hears the sum of its neighbours over the air."""

import numpy as np
from matplotlib import pyplot as plt

from flower_aircomp import AirComp

DEVICES = 8
MIXING = 0.5
FIRST_MODELS = np.random.default_rng(0).uniform(-1, 1, (DEVICES, 2000))


def disagreements(snr_db, rounds=40):
    """The models' variance over the devices, after each round of gossip."""
    radios = [
        AirComp(code="analog", bound=2, snr_db=snr_db, receiver=device, seed=0)
        for device in range(DEVICES)
    ]
    models = FIRST_MODELS
    found = []
    for _ in range(rounds):
        heard = []
        for device, radio in enumerate(radios):
            neighbours = (device - 1) % DEVICES, (device + 1) % DEVICES
            heard.append(radio.aggregate({other: models[other] for other in neighbours}).mean)
        models = (1 - MIXING) * models + MIXING * np.array(heard)
        found.append(models.var(axis=0).mean())
    return found


if __name__ == "__main__":
    figure, axes = plt.subplots(figsize=(4, 3), layout="constrained")
    for snr_db in (20, 30, 40):
        axes.semilogy(range(1, 41), disagreements(snr_db), label=f"{snr_db} dB")
    axes.set(xlabel="round", ylabel="variance over the devices")
    figure.legend(loc="outside upper center", ncols=2, fontsize="small")
    figure.savefig("device_to_device.png")
