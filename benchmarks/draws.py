"""The MSE over fading draws for 20 clients, beside whole-array NumPy with 32 values a draw."""

import contextlib
import io
from typing import Any

import numpy as np

from benchmarks.timing import medians, report
from flower_aircomp import sweep
from flower_aircomp.transceivers import Design, Transceiver

DRAWS, CLIENTS, NOISE = 20_000, 20, 0.1


class Strongest(Transceiver):
    """As in the docs."""

    name = "strongest"

    def design(self, estimates: Any, weights: Any, noise: float) -> Design:
        gains = estimates[:, :, 0]
        sizes = np.abs(gains).min(axis=1, keepdims=True)
        level = np.sort(sizes, axis=None)[-max(1, round(0.8 * len(sizes)))]
        return Design(
            np.where(sizes >= level, level / gains, 0), np.eye(1, estimates.shape[2]) / level
        )


def by_numpy() -> float:
    """The optimal power control, on real amplitudes."""
    rng = np.random.default_rng(0)
    sizes = np.sort(np.sqrt(rng.exponential(size=(DRAWS, CLIENTS))), axis=1)
    level = ((NOISE + (sizes**2).cumsum(1)) / sizes.cumsum(1)).min(1, keepdims=True)
    values = rng.uniform(-1, 1, (DRAWS, CLIENTS, 32))
    received = np.einsum("dk,dkv->dv", np.minimum(sizes, level), values)
    received += rng.normal(0, NOISE**0.5, received.shape)
    return float(np.mean((received / level / CLIENTS - values.mean(1)) ** 2))


def main() -> None:
    """Ours, and a user's own transceiver."""

    def ours(transceiver: Any) -> None:
        with contextlib.redirect_stderr(io.StringIO()):
            sweep(
                "analog",
                clients=CLIENTS,
                snr_db=10,
                channel="rayleigh",
                transceiver=transceiver,
                draws=DRAWS,
            )

    optimal, own, plain = medians(
        lambda: ours("optimal"), lambda: ours(Strongest()), by_numpy, repeats=3
    )
    report(
        "optimal: NumPy / ours", plain / optimal, ">= 1", f"{DRAWS / optimal:,.0f} draws a second"
    )
    report("a user's own, in thousands of draws a second", DRAWS / own / 1e3, ">= 5", "")
