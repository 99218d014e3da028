"""The noise of COTAF, which falls with the updates."""

import math
from collections.abc import Iterator

import numpy as np

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.reproductions.reproduction import SIGMAS, Reproduction, Result, Source

_CLIENTS = 10
_SNR_DB = 6
_DEVIATIONS = {"large tensor": 1.0, "small tensor": 0.01}


def _measure(quick: bool, seed: int) -> Iterator[Result]:
    count = 20_000 if quick else 500_000
    air = AirComp(scheme="cotaf", snr_db=_SNR_DB, seed=seed)
    rng = generator(seed, "reproduction")
    for number in range(1, 9):
        sizes = rng.uniform(0.5, 1, _CLIENTS) / 2**number
        updates = [
            {
                name: rng.normal(0, size * deviation, count)
                for name, deviation in _DEVIATIONS.items()
            }
            for size in sizes
        ]
        mean = air.aggregate(updates).mean
        largest = max(float(np.mean(np.square(list(update.values())))) for update in updates)
        reference = 10 ** (-_SNR_DB / 10) * largest / _CLIENTS**2
        tolerance = SIGMAS * reference * math.sqrt(2 / count)
        for name in _DEVIATIONS:
            error = mean[name] - np.mean([update[name] for update in updates], axis=0)
            ours = float(np.mean(error**2))
            yield Result(name, number, ours, reference, tolerance, Source.CLOSED_FORM)


REPRODUCTION = Reproduction(
    name="cotaf",
    claim=(
        "The noise on the mean of 10 clients on AWGN at 6 dB, while their updates halve from "
        "round to round, against N max mean(u²) / K². It is the same in a tensor whose values "
        "are a hundred times smaller."
    ),
    x="round",
    y="variance of the noise",
    measure=_measure,
)
