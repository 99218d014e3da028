"""The wrong signs of one-bit digital aggregation."""

import math
from collections.abc import Iterator

import numpy as np

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.reproductions.reproduction import SIGMAS, Reproduction, Result, Source
from flower_aircomp.schemes.builtin.obda import wrong_sign_rate

_RIGHT = 0.7


def _measure(quick: bool, seed: int) -> Iterator[Result]:
    count = 50_000 if quick else 1_000_000
    rng = generator(seed, "reproduction")
    for clients in (10, 30):
        for snr_db in (-20, -15, -10, -5, 0, 10):
            air = AirComp(scheme="obda", snr_db=snr_db, seed=seed)
            signs = np.where(rng.random((clients, count)) < _RIGHT, np.float32(1), np.float32(-1))
            ours = float(np.mean(air.aggregate(signs).mean < 0))
            reference = wrong_sign_rate(clients, _RIGHT, 10 ** (-snr_db / 10))
            tolerance = SIGMAS * math.sqrt(reference * (1 - reference) / count)
            yield Result(f"K = {clients}", snr_db, ours, reference, tolerance, Source.CLOSED_FORM)


REPRODUCTION = Reproduction(
    name="obda",
    claim=(
        "How often the vote on AWGN has the wrong sign, if each client's sign is right with the "
        "probability 0.7, against the sum over j of Binomial(j; K, 0.7) Q((2j - K) / √N)."
    ),
    x="SNR (dB)",
    y="probability of the wrong sign",
    measure=_measure,
)
