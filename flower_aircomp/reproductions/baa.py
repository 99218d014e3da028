"""The receive SNR of broadband analog aggregation."""

import math
from collections.abc import Iterator

import numpy as np

from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.reproductions.reproduction import Reproduction, Result, Source, estimate

_SUBCARRIERS = 1024
_METRES = 100
_EXPONENT = 3
_CELL = f"distances:m={_METRES},exponent={_EXPONENT},loss-db=0,power-dbm=20,noise-dbm-hz=-110"
_POWER_OVER_NOISE = 10 ** ((20 - (-110 + 60)) / 10)
"""The whole power over the noise in the cell's 1 MHz, which is P / S over a subcarrier's noise."""


def _measure(quick: bool, seed: int) -> Iterator[Result]:
    from scipy import special

    channel = f"rayleigh:subcarriers={_SUBCARRIERS}"
    for truncated in (0.05, 0.1, 0.2, 0.4, 0.6, 0.8):
        threshold = -math.log(1 - truncated)
        transceiver = f"inversion:truncate=subcarrier,power=average,threshold={threshold}"
        air = AirComp(scheme="baa", transceiver=transceiver, channel=channel, cell=_CELL, seed=seed)
        products = []
        for _ in range(100 if quick else 1000):
            got = air.aggregate(np.ones((1, 2 * _SUBCARRIERS)))
            noise = np.mean((got.mean[got.mean != 0] - 1) ** 2)
            products.append(float(noise * got.metrics["aircomp-power"]))
        product, tolerance = estimate(products)
        snr = _POWER_OVER_NOISE / _METRES**_EXPONENT / special.exp1(threshold)
        ours_db = -10 * math.log10(product)
        tolerance_db = 10 * math.log10(1 + tolerance / product)
        reference_db = 10 * math.log10(snr)
        yield Result("100 m", truncated, ours_db, reference_db, tolerance_db, Source.CLOSED_FORM)


REPRODUCTION = Reproduction(
    name="baa",
    claim=(
        "The receive SNR of the farthest client against the share of truncated subcarriers, "
        "against P / (S r^3 E1(g)) over a subcarrier's noise. Ours is the measured SNR over the "
        "measured transmit power, so it checks the power limit too."
    ),
    x="share of the subcarriers truncated",
    y="receive SNR (dB)",
    measure=_measure,
    is_logarithmic=False,
)
