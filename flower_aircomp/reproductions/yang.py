"""How often all clients meet the target for the MSE."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.reproductions.reproduction import SIGMAS, Reproduction, Result, Source

_CLIENTS = 20
_ANTENNAS = range(2, 9)
# The authors of AirCompKit (github.com/moyeendev/AirCompKit) read these off Figure 5 by eye.
_FIGURE_5 = {
    2: (0, 0.01, 0.10, 0.40, 0.77, 0.92, 0.99),
    3: (0, 0.14, 0.39, 0.78, 0.95, 0.97, 1),
    4: (0.02, 0.28, 0.64, 0.86, 0.99, 1, 1),
}
_FIGURE_4 = {-5: 0.0, 5: 1.0}
"""The two ends of the curve for 6 antennas."""
_BY_EYE = 0.03


def _least_targets_db(antennas: int, rounds: int, seed: int) -> Any:
    """Return, for each fade, the least target that all clients meet, from the decoder's SNR."""
    channel = f"rayleigh:antennas={antennas}"
    air = AirComp(
        scheme="yang", transceiver="select:mse-db=300", channel=channel, snr_db=0, seed=seed
    )
    played = (air.aggregate(np.ones((_CLIENTS, 2))) for _ in range(rounds))
    return np.array([-got.metrics["aircomp-effective-snr-db"] for got in played])


def _separate_targets_db(antennas: int, draws: int, seed: int) -> Any:
    """Return the same from a search in plain NumPy, by gradient steps on a soft minimum."""
    rng = generator(seed, "reference", client=antennas)

    def gaussian(*shape: int) -> Any:
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)

    gains = gaussian(draws, _CLIENTS, antennas)
    combiners = gaussian(draws, 16, antennas)
    for sharpness in np.geomspace(1, 60, 200):
        combiners /= np.linalg.norm(combiners, axis=2, keepdims=True)
        arriving = combiners @ gains.conj().swapaxes(1, 2)
        powers = np.abs(arriving) ** 2
        least = powers.min(axis=2, keepdims=True)
        pulls = ((least / powers) ** sharpness * arriving / powers) @ gains
        combiners += 0.4 / sharpness * pulls / np.linalg.norm(pulls, axis=2, keepdims=True)
    return -10 * np.log10(least.max(axis=(1, 2)))


def _tolerance(ours: float, reference: float, samples: float) -> float:
    between = (ours + reference) / 2
    return SIGMAS * math.sqrt(between * (1 - between) / samples) + 1 / samples


def _measure(quick: bool, seed: int) -> Iterator[Result]:
    rounds = 100 if quick else 1000
    for index, antennas in enumerate(_ANTENNAS):
        targets_db = _least_targets_db(antennas, rounds, seed)
        references = {target: shares[index] for target, shares in _FIGURE_5.items()}
        for target, reference in (references | (_FIGURE_4 if antennas == 6 else {})).items():
            ours = float(np.mean(targets_db <= target))
            tolerance = _BY_EYE + _tolerance(ours, reference, rounds)
            is_floor = target in _FIGURE_5
            yield Result(
                f"{target} dB", antennas, ours, reference, tolerance, Source.FIGURE, is_floor
            )

        ours = float(np.mean(targets_db <= 3))
        reference = float(np.mean(_separate_targets_db(antennas, rounds, seed) <= 3))
        tolerance = _tolerance(ours, reference, rounds / 2)
        yield Result("3 dB again", antennas, ours, reference, tolerance, Source.OWN)


REPRODUCTION = Reproduction(
    name="yang",
    claim=(
        "How often all 20 clients meet a target for the MSE on Rayleigh fading, against the "
        "paper's Figures 4 and 5. The authors of AirCompKit read those values off the figures "
        "by eye, to about 0.03. "
        "Figure 5 comes from a local search, so it is a floor, and ours lies above it in the "
        "middle of each curve. A separate search of our own checks 3 dB from both sides."
    ),
    x="antennas",
    y="probability that all are feasible",
    measure=_measure,
    is_logarithmic=False,
)
