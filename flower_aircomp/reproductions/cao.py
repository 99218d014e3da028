"""The MSE under the two power controls of Cao et al."""

import math
from collections.abc import Iterator

import numpy as np

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.reproductions.measuring import RAYLEIGH, mse_of_the_mean
from flower_aircomp.reproductions.reproduction import Reproduction, Result, Source, estimate
from flower_aircomp.schemes.builtin.cao import long_term_mse

_CLIENTS = 20


def _least_mse(noise: float, draws: int, seed: int) -> tuple[float, float]:
    """Return the least MSE under a peak limit, by a grid search that knows no rule for it.

    For a given factor at the server, each client comes as near to the gain 1 as its limit allows.
    """
    amplitudes = np.sqrt(generator(seed, "reference").exponential(size=(draws, _CLIENTS)))
    least = np.full(draws, np.inf)
    for factor in np.geomspace(0.02, 3, 400):
        misses = np.maximum(1 - amplitudes / factor, 0)
        least = np.minimum(least, (misses**2).sum(axis=1) + noise / factor**2)
    return estimate((least / _CLIENTS**2).tolist())


def _measure(quick: bool, seed: int) -> Iterator[Result]:
    rounds = 50 if quick else 500
    for snr_db in (0, 5, 10, 15, 20):
        noise = 10 ** (-snr_db / 10)
        air = AirComp(scheme="cao", channel=RAYLEIGH, snr_db=snr_db, seed=seed)
        ours, tolerance = mse_of_the_mean(air, _CLIENTS, rounds)
        reference, its_tolerance = _least_mse(noise, 200 * rounds, seed)
        yield Result(
            "cao", snr_db, ours, reference, math.hypot(tolerance, its_tolerance), Source.OWN
        )

        air = AirComp(scheme="cao-long-term", channel=RAYLEIGH, snr_db=snr_db, seed=seed)
        ours, tolerance = mse_of_the_mean(air, _CLIENTS, rounds)
        reference = long_term_mse(_CLIENTS, noise)
        yield Result("cao-long-term", snr_db, ours, reference, tolerance, Source.CLOSED_FORM)


REPRODUCTION = Reproduction(
    name="cao",
    claim=(
        "The MSE of the mean of 20 clients on Rayleigh fading. Under the limit for each round, "
        "the reference is a grid search of our own. Under the long-term limit it is a closed "
        "form."
    ),
    x="SNR (dB)",
    y="MSE of the mean",
    measure=_measure,
)
