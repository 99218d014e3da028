"""The variance of the resource-element energy difference."""

from collections.abc import Iterator

import numpy as np

from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.reproductions.reproduction import Reproduction, Result, Source, estimate
from flower_aircomp.schemes.builtin.reed import variance

_VALUES = (1.0, 1.0, 1.0, -1.0)
"""One for each client, so that the positive parts add up to 3 and the negative ones to 1."""
_SUBCARRIERS = 4096


def _measure(quick: bool, seed: int) -> Iterator[Result]:
    updates = np.repeat(np.array(_VALUES)[:, None], _SUBCARRIERS // 8, axis=1)
    for pairs in (1, 4):
        for snr_db in (-15, -10, -5, 0, 10):
            air = AirComp(
                scheme="reed",
                code=f"reed:power=average,repeat={pairs}",
                channel=f"rayleigh:subcarriers={_SUBCARRIERS}",
                snr_db=snr_db,
                seed=seed,
            )
            errors = []
            for _ in range(60 if quick else 600):
                sums = air.aggregate(updates).mean * len(_VALUES)
                errors.append(float(np.mean((sums - sum(_VALUES)) ** 2)))
            ours, tolerance = estimate(errors)
            reference = variance(3, 1, noise=10 ** (-snr_db / 10) / 2) / pairs
            yield Result(f"repeat={pairs}", snr_db, ours, reference, tolerance, Source.CLOSED_FORM)


REPRODUCTION = Reproduction(
    name="reed",
    claim=(
        "The MSE of the sum on Rayleigh fading, for S₊ = 3 and S₋ = 1, against ((S₊ + n)² + (S₋ "
        "+ n)²) / repeat."
    ),
    x="SNR (dB)",
    y="MSE of the sum",
    measure=_measure,
)
