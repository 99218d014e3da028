"""The errors of decoding a whole-number combination."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.reproductions.reproduction import Reproduction, Result, Source, estimate

_CLIENTS = 8
_SNR_DB = 30
_VALUES = 200
_COMBINATIONS = np.array(list(itertools.product((1, 2, 3), repeat=_CLIENTS)))


def _error_rate(antennas: int, combinations: Any, rng: np.random.Generator) -> float:
    """Simulate one fade in plain NumPy, with the best of these combinations by brute force."""

    def gaussian(*shape: int) -> Any:
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    noise = 10 ** (-_SNR_DB / 10)
    gains = gaussian(antennas, _CLIENTS) / math.sqrt(2)
    errors = np.linalg.inv(np.eye(_CLIENTS) + gains.conj().T @ gains / noise).real
    best = combinations[((combinations @ errors) * combinations).sum(axis=1).argmin()]
    combiner = np.linalg.solve(gains @ gains.conj().T + noise * np.eye(antennas), gains @ best)
    symbols = rng.integers(-1, 2, (_CLIENTS, _VALUES)).astype(float).view(complex)
    received = gains @ symbols + math.sqrt(noise) * gaussian(antennas, _VALUES // 2)
    misses = (combiner.conj() @ received - best @ symbols).view(float)
    return float(np.mean(np.abs(misses) > 0.5))


def _measure(quick: bool, seed: int) -> Iterator[Result]:
    rounds = 600 if quick else 6000
    rng = generator(seed, "reproduction")
    receivers = {"mmse": _COMBINATIONS[:1], "mmse:integers=true": _COMBINATIONS}
    for transceiver, combinations in receivers.items():
        for antennas in (5, 6, 7, 8):
            air = AirComp(
                scheme="fedcpu",
                transceiver=transceiver,
                channel=f"rayleigh:antennas={antennas}",
                snr_db=_SNR_DB,
                diagnostics=True,
                seed=seed,
            )
            rates = []
            for _ in range(rounds):
                updates = rng.integers(-1, 2, (_CLIENTS, _VALUES)).astype(float)
                rates.append(air.aggregate(updates).metrics["aircomp-error-rate"])
            ours, tolerance = estimate(rates)
            separate = [_error_rate(antennas, combinations, rng) for _ in range(rounds)]
            reference, its_tolerance = estimate(separate)
            tolerance = math.hypot(tolerance, its_tolerance)
            yield Result(transceiver, antennas, ours, reference, tolerance, Source.OWN)


REPRODUCTION = Reproduction(
    name="fedcpu",
    claim=(
        "The error rate of the decoded combination of 8 clients at 30 dB, with and without the "
        "search for its coefficients. The reference is a simulation of our own that tries every "
        "combination. It is no result of the paper."
    ),
    x="antennas",
    y="error rate",
    measure=_measure,
    is_logarithmic=False,
)
