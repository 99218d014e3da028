"""The measurement that several reproductions share."""

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.reproductions.reproduction import estimate

SUBCARRIERS = 256
RAYLEIGH = f"rayleigh:subcarriers={SUBCARRIERS}"
"""Each subcarrier fades by itself, so that one round holds many fades."""


def mse_of_the_mean(air: AirComp, clients: int, rounds: int) -> tuple[float, float]:
    """Return the MSE for independent random signs, whose power is exactly 1, and its tolerance."""
    rng = generator(air.seed, "reproduction")
    errors = []
    for _ in range(rounds):
        updates = rng.choice([-1.0, 1.0], (clients, 8 * SUBCARRIERS))
        error = air.aggregate(updates).mean - updates.mean(axis=0)
        errors.append(float((error**2).mean()))
    return estimate(errors)
