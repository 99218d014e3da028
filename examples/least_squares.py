"""A task on which precision counts: federated least squares by gradient descent, at 20 dB."""

import matplotlib.pyplot as plt
import numpy as np

from flower_aircomp import over_the_air

CODES = ["analog", "balanced", "nested", "ldpc:rate=2/3,residual=true"]
CLIENTS, ROWS, SIZE, USES = 10, 200, 512, 240  # the last is for each value, in all

rng = np.random.default_rng(0)
samples = rng.normal(size=(CLIENTS, ROWS, SIZE))
optimum = rng.normal(size=SIZE) / 8
targets = samples @ optimum


def descend(code: str, bound: str | float) -> tuple[list[float], list[float]]:
    """The channel uses so far, and the distance from the optimum, after each round."""
    model, uses, distances = np.zeros(SIZE), [0.0], [1.0]
    while uses[-1] < USES * SIZE:
        gradients = np.einsum("crs,cr->cs", samples, samples @ model - targets) / ROWS
        got = over_the_air(gradients, code=code, snr_db=20, bound=bound, round=len(uses))
        model -= 0.5 * got.mean
        uses.append(uses[-1] + got.metrics["aircomp-channel-uses"])
        distances.append(float(np.linalg.norm(model - optimum) / np.linalg.norm(optimum)))
    return uses, distances


figure, panels = plt.subplots(1, 2, figsize=(7, 2.8), layout="constrained")
for axes, bound in zip(panels, (1.0, "auto"), strict=True):
    for code, dashes in zip(CODES, ("-", "--", ":", "-."), strict=True):
        uses, distances = descend(code, bound)
        axes.semilogy(np.divide(uses, SIZE), distances, dashes, label=code)
        print(f"bound={bound} {code}: {np.median(distances[-5:]):.2g}")
    axes.set(title=f"bound={bound}", xlabel="real channel uses a value")
panels[0].set_ylabel("distance from the optimum")
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
figure.savefig("least-squares.png", dpi=200)
