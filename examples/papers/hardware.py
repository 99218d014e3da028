"""Hardware impairments: a nonlinear amplifier, a frequency offset and a coarse converter."""

import numpy as np
from matplotlib import pyplot as plt

from flower_aircomp import AirComp

CLIENTS = 10
VALUES = 2000
ROUNDS = 20
AXES = {
    "amplifier:back-off-db": [0, 3, 6, 9, 12],
    "offset:turns": [1e-5, 3e-5, 1e-4, 3e-4],
    "adc:bits": [1, 2, 3, 4, 5, 6],
}


def relative_mse(impairments):
    """Of the mean of Gaussian updates at 40 dB, over that mean's power."""
    air = AirComp(
        code="analog:power=average", snr_db=40, impairments=impairments, diagnostics=True, seed=0
    )
    rng = np.random.default_rng(0)
    rounds = [air.aggregate(rng.normal(size=(CLIENTS, VALUES))).metrics for _ in range(ROUNDS)]
    errors = sum(metrics["aircomp-total-mse"] for metrics in rounds)
    return errors / sum(metrics["aircomp-mean-power"] for metrics in rounds)


if __name__ == "__main__":
    figure, panels = plt.subplots(1, 3, figsize=(7, 2.6), sharey=True, layout="constrained")
    for axes, (option, values) in zip(panels, AXES.items(), strict=True):
        axes.semilogy(values, [relative_mse(f"{option}={value}") for value in values], "o-")
        axes.set(xlabel=option, xscale="log" if "turns" in option else "linear")
    panels[0].set_ylabel("MSE / power of the mean")
    figure.savefig("hardware.png")
